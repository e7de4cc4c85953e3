"""The values of the parameter `camera`: what each common driver calls its streams.

From the sources of realsense-ros 4.56.1, depthai-ros 2.10.3, zed-ros2-wrapper 4.1.4 to 5.4.1,
OrbbecSDK_ROS2 2.6.3, ros_gz 1.0.5, and the TurtleBot 4's simulations. The names also say what is
rectified, by the rules of `topic_names`.
"""

from collections.abc import Collection
from dataclasses import dataclass

from plumbline_slam.io.ros_messages.topic_names import stream_name

ANY_CAMERA, NO_SEARCH = "auto", "none"


@dataclass(frozen=True)
class Driver:
    """Topics are given by their endings, since users choose the namespace and the camera's name."""

    images: tuple[str, ...]
    depths: tuple[str, ...]
    start: str
    """How to start it, for a warning."""
    is_simulator: bool = False
    """Whether it stamps by /clock, and may stamp images with a link's frame (x ahead, z up)."""

    def streams(self, topics: Collection[str], needs_depth: bool) -> set[str]:
        """This driver's among image `topics`. Drivers share names, so depth tells them apart."""
        images, depths = _by_device(topics, self.images), _by_device(topics, self.depths)
        devices = images.keys() & depths.keys() or (set() if needs_depth else images.keys())
        return {topic for each in devices for topic in images[each] + depths.get(each, [])}


DRIVERS = {
    "realsense": Driver(
        # The D405's colour is `image_rect_raw`, and the D430 has only infrared.
        ("color/image_raw", "color/image_rect_raw", "infra1/image_rect_raw"),
        ("aligned_depth_to_color/image_raw", "depth/image_rect_raw"),
        "ros2 launch realsense2_camera rs_launch.py",
    ),
    "oak": Driver(
        ("rgb/image_rect", "rgb/image_raw"),
        ("stereo/image_raw",),
        "ros2 launch depthai_ros_driver camera.launch.py",
    ),
    "zed": Driver(
        # Since 5.1, and before.
        ("rgb/color/rect/image", "rgb/image_rect_color"),
        ("depth/depth_registered",),
        "ros2 launch zed_wrapper zed_camera.launch.py camera_model:=MODEL publish_map_tf:=false",
    ),
    "orbbec": Driver(
        ("color/image_raw",),
        # Registered or not, by the model's launch file: only its frame tells.
        ("depth/image_raw",),
        "ros2 launch orbbec_camera MODEL.launch.py",
    ),
    "gazebo": Driver(
        # An `rgbd_camera` sensor's own names, the TurtleBot 4's, and a bridged plain camera's.
        ("image", "rgb/preview/image_raw", "image_raw"),
        ("depth_image", "rgb/preview/depth"),
        "ros_gz_bridge for the sensor's image, depth_image and camera_info",
        is_simulator=True,
    ),
}
CAMERAS = (*DRIVERS, ANY_CAMERA, NO_SEARCH)


def _by_device(topics: Collection[str], endings: tuple[str, ...]) -> dict[str, list[str]]:
    """The topics that have one of the endings, by what comes before it."""
    devices: dict[str, list[str]] = {}
    for topic in topics:
        for ending in endings:
            if (stream := stream_name(topic)).endswith(f"/{ending}"):
                devices.setdefault(stream.removesuffix(ending), []).append(topic)
    return devices
