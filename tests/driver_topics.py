"""What the cameras' drivers publish when they are started with their stock launch lines.

Each stream is its name, frame and encoding. The names are from the drivers' sources, in the
versions that `live/camera_drivers.py` gives.
"""

from typing import NamedTuple


class StockDriver(NamedTuple):
    camera: str
    """The value of `camera`."""
    device: str
    streams: str
    image: str
    depth: str
    is_rectified: bool = False
    others: tuple[str, ...] = ()
    """Further CameraInfo and Odometry topics."""


REALSENSE = "color/image_raw C rgb8, depth/image_rect_raw D 16UC1"
INFRARED = "infra1/image_rect_raw I mono8, infra2/image_rect_raw R mono8"
ALIGNED = "aligned_depth_to_color/image_raw"
OAK = "rgb/image_raw C bgr8, stereo/image_raw C 16UC1"
ORBBEC = "color/image_raw C rgb8, depth/image_raw {} 16UC1, ir/image_raw I mono16"
ZED_DEPTH = "depth/depth_registered C 32FC1, confidence/confidence_map C 32FC1"
OLD_ZED = ", ".join(
    f"{lens}{raw}{grey}/image_{'raw' if raw else 'rect'}_{'gray' if grey else 'color'} "
    f"{frame} {'mono8' if grey else 'bgra8'}"
    for lens, frame in (("rgb", "C"), ("left", "C"), ("right", "R"))
    for raw in ("", "_raw")
    for grey in ("", "_gray")
)
STOCK = {
    "realsense": StockDriver(
        "realsense", "/camera/camera", REALSENSE, "color/image_raw", "depth/image_rect_raw"
    ),
    "realsense, aligned": StockDriver(
        "realsense",
        "/camera/camera",
        f"{REALSENSE}, {INFRARED}, {ALIGNED} C 16UC1, aligned_depth_to_infra1/image_raw I 16UC1",
        "color/image_raw",
        ALIGNED,
    ),
    "realsense D405": StockDriver(
        "realsense",
        "/camera/camera",
        "color/image_rect_raw C rgb8, depth/image_rect_raw D 16UC1",
        "color/image_rect_raw",
        "depth/image_rect_raw",
    ),
    "oak": StockDriver(
        "oak", "/oak", f"{OAK}, rgb/image_rect C bgr8", "rgb/image_rect", "stereo/image_raw", True
    ),
    "oak, not rectified": StockDriver("oak", "/oak", OAK, "rgb/image_raw", "stereo/image_raw"),
    "zed 4": StockDriver(
        "zed",
        "/zed/zed_node",
        f"{OLD_ZED}, stereo/image_rect_color Z bgra8, {ZED_DEPTH}",
        "rgb/image_rect_color",
        "depth/depth_registered",
        True,
        ("odom",),
    ),
    "zed 5.1": StockDriver(
        "zed",
        "/zed/zed_node",
        "rgb/color/rect/image C bgra8, depth/depth_registered C 32FC1",
        "rgb/color/rect/image",
        "depth/depth_registered",
        True,
        ("odom", "rgb/color/rect/image/camera_info", "depth/depth_registered/camera_info"),
    ),
    "orbbec": StockDriver(
        "orbbec", "/camera", ORBBEC.format("D"), "color/image_raw", "depth/image_raw"
    ),
    "orbbec, registered": StockDriver(
        "orbbec", "/camera", ORBBEC.format("C"), "color/image_raw", "depth/image_raw"
    ),
    "gazebo": StockDriver(
        "gazebo", "/rgbd_camera", "image C rgb8, depth_image C 32FC1", "image", "depth_image"
    ),
    "gazebo, TurtleBot 4": StockDriver(
        "gazebo",
        "/oakd",
        "rgb/preview/image_raw C rgb8, rgb/preview/depth C 32FC1",
        "rgb/preview/image_raw",
        "rgb/preview/depth",
    ),
}
