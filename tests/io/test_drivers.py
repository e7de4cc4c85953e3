"""Bags with all that a camera's driver publishes, and the RealSense SDK's own."""

import struct
from dataclasses import replace

import numpy as np
import pytest
from rosbags import rosbag1

from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.io.depth_rig import depth_rig
from plumbline_slam.io.recording import InputSettings, open_recording
from plumbline_slam.io.ros_messages.topic_names import is_rectified, namespace

PINHOLE = Camera(32, 24, 28, 29, 16, 12)
"""The P of every CameraInfo that the bags get."""
LENS = replace(PINHOLE, distortion=(0.1, -0.2, 0.0, 0.0, 0.05))
DRIVERS = {
    "/zed/zed_node": """
        rgb/image_rect_color L bgra8 *, rgb/image_rect_gray L mono8,
        rgb_raw/image_raw_color L bgra8, left/image_rect_color L bgra8,
        right/image_rect_color R bgra8, right_raw/image_raw_gray R mono8,
        stereo/image_rect_color C bgra8, depth/depth_registered L 32FC1 *,
        confidence/confidence_map L 32FC1""",
    "/zed5/zed_node": """
        rgb/color/rect/image L bgra8 *, rgb/gray/rect/image L mono8, left/color/raw/image L bgra8,
        right/color/rect/image R bgra8, stereo/color/rect/image C bgra8, disparity/map L 32FC1,
        depth/depth_registered L 32FC1 *""",
    "/camera/camera": """
        color/image_raw L rgb8 *, infra1/image_rect_raw I mono8, infra2/image_rect_raw R mono8,
        depth/image_rect_raw D 16UC1, aligned_depth_to_color/image_raw L 16UC1 *,
        aligned_depth_to_infra1/image_raw I 16UC1""",
    "/d430": """
        infra1/image_rect_raw I mono8 *, infra2/image_rect_raw R mono8,
        depth/image_rect_raw D 16UC1 *""",
    "/orbbec": """
        color/image_raw L rgb8 *, color/image_undistorted L rgb8, depth/image_raw L 16UC1 *,
        left_ir/image_raw I mono8, right_ir/image_raw R mono8, depth_to_color/image_raw L rgb8""",
    "/oak": """
        rgb/image_raw L bgr8, rgb/image_rect L bgr8 *, rgb/preview/image_raw L bgr8,
        left/image_raw I mono8, right/image_raw R mono8, stereo/image_raw L 16UC1 *,
        nn/passthrough/image_raw L bgr8""",
    "/unaligned_oak": """
        rgb/image_rect L bgr8 *, left/image_raw I mono8, right/image_raw R mono8,
        stereo/image_raw R 16UC1 *""",
    "": """
        rgb/image_raw L bgra8 *, depth/image_raw D 16UC1, depth_to_rgb/image_raw L 16UC1 *,
        rgb_to_depth/image_raw D bgra8, ir/image_raw D mono16""",
    "/openni": """
        rgb/image_color L bgr8 *, rgb/image_mono L mono8, depth/image D 32FC1,
        depth_registered/image L 32FC1 *, depth_registered/image_raw L 16UC1 *""",
}
"""Each stream's topic, frame and encoding; those that may be played are starred."""


def send(bag, topic, frame, encoding, is_wanted=False):
    channels = {"rgb8": 3, "bgr8": 3, "bgra8": 4}.get(encoding, 1)
    dtype = {"32FC1": "<f4", "16UC1": "<u2", "mono16": "<u2"}.get(encoding, "u1")
    value = (1 + is_wanted) * (1000 if dtype == "<u2" else 1)
    for stamp in bag.scene.stamps[:2]:
        bag.raw(topic, stamp, np.full((24, 32, channels), value, dtype), encoding, frame)
    bag.info(f"{namespace(topic)}/camera_info", PINHOLE, frame)


@pytest.mark.parametrize("device", DRIVERS)
def test_all_of_a_cameras_topics_need_no_setting(bag, device):
    for stream in DRIVERS[device].split(","):
        name, *description = stream.split()
        send(bag, f"{device}/{name}", *description[:2], is_wanted="*" in description)
    bag.raw("/detector/boxes", bag.scene.stamps[0], np.ones((24, 32), "u1"), "mono8", "")
    frame = next(open_recording(bag.write()).frames())
    assert (frame.image == 2).all()
    assert (frame.depth == 2).all()


@pytest.mark.parametrize("frames", ["LR", "LL"])
@pytest.mark.parametrize("names", [("left", "right"), ("front", "rear")])
def test_two_depth_cameras_still_need_a_choice(bag, names, frames):
    for name, frame in zip(names, frames, strict=True):
        send(bag, f"/{name}/color/image_raw", frame, "rgb8")
        send(bag, f"/{name}/depth/image_raw", frame, "16UC1")
    with pytest.raises(InputError, match=r"2 cameras.*input\.image_topic"):
        open_recording(bag.write())


@pytest.mark.parametrize("has_depth_info", [True, False])
@pytest.mark.parametrize(
    ("image", "depth", "colour_camera", "depth_camera"),
    [
        ("/oak/rgb/image_rect", "/oak/stereo/image_raw", PINHOLE, PINHOLE),
        ("/oak/rgb/image_raw", "/oak/stereo/image_raw/compressedDepth", LENS, PINHOLE),
        ("/d405/color/image_rect_raw", "/d405/aligned_depth_to_color/image_raw", LENS, LENS),
        ("/camera/color/image_undistorted", "/camera/depth/image_raw", PINHOLE, LENS),
    ],
)
def test_drivers_names_say_which_images_have_the_lens(
    image, depth, colour_camera, depth_camera, has_depth_info
):
    def info(rectified):
        return PINHOLE if rectified else LENS

    rectified = is_rectified(image, InputSettings())
    assert info(rectified) == colour_camera
    infos = info if has_depth_info else lambda _: None, info
    rig = depth_rig(depth, ("optical", "optical"), infos, rectified, InputSettings())
    registration = rig.registration((32, 24), colour_camera, np.eye(4))
    assert (registration.depth_camera if registration else colour_camera) == depth_camera


COLOUR, DEPTH = "/device_0/sensor_1/Color_0", "/device_0/sensor_0/Depth_0"
WIDE = replace(PINHOLE, fx=20.0, fy=20.0)
COLOUR_FROM_DEPTH = se3.from_vector(np.array([0.03, 0, 0, 0, 0.02, 0.01]))


def wall(camera, colour_from_camera):
    pixels = np.mgrid[: camera.height, : camera.width][::-1].transpose(1, 2, 0)
    rays, normal = camera.rays(pixels) @ colour_from_camera[:3, :3].T, np.array([0.4, 0, 1])
    return (2 - colour_from_camera[:3, 3] @ normal) / (rays @ normal)


def sdk_images(bag, frame):
    """In quarters of a millimetre, as the L515 has them."""
    depth = np.rint(wall(WIDE, COLOUR_FROM_DEPTH) * 4000).astype("<u2")
    for stamp in bag.scene.stamps:
        bag.raw(f"{DEPTH}/image/data", stamp, depth, "mono16", frame)
        bag.raw("/device_0/sensor_0/Infrared_1/image/data", stamp, depth, "16UC1", frame)
    bag.colour(f"{COLOUR}/image/data", frame)


def check_wall(path):
    frames = list(open_recording(path).frames())
    assert (len(frames), frames[0].camera) == (10, PINHOLE)
    np.testing.assert_allclose(frames[0].depth, wall(PINHOLE, np.eye(4)), atol=1e-3)


@pytest.mark.parametrize("is_new", [True, False])
def test_the_realsense_viewers_ros1_bag(ros1_bag, scene, is_new, monkeypatch):
    bag, start = ros1_bag, scene.stamps[0]
    sdk_images(bag, str(int(is_new)))
    for stream, camera, pose in ((COLOUR, PINHOLE, COLOUR_FROM_DEPTH), (DEPTH, WIDE, np.eye(4))):
        bag.info(f"{stream}/info/camera_info", replace(camera, model="Inverse Brown Conrady"), "")
        translation, rotation = bag.vector(pose[:3, 3]), bag.rotation(pose)
        bag.add(
            f"{stream}/tf/0",
            start,
            "geometry_msgs/Transform",
            translation=translation,
            rotation=rotation,
        )
    if is_new:
        write = rosbag1.Writer.write

        def with_tail(writer, connection, at, data):
            tail = struct.pack("<f", 0.00025) * connection.topic.endswith("image/data")
            write(writer, connection, at, bytes(data) + tail)

        monkeypatch.setattr(rosbag1.Writer, "write", with_tail)
    else:
        bag.add(
            "/device_0/sensor_0/option/Depth Units/value", start, "std_msgs/Float32", data=0.00025
        )
    check_wall(bag.write())


def test_the_realsense_viewers_sqlite3_file(bag, scene):
    def text(topic, data):
        bag.add(topic, scene.stamps[0], "std_msgs/String", data=data)

    sdk_images(bag, "Depth")
    text("/device_0/sensor_0/option/Depth_Units/value", "0.000250")
    for stream, camera, pose in ((COLOUR, PINHOLE, COLOUR_FROM_DEPTH), (DEPTH, WIDE, np.eye(4))):
        intrinsics = "fx={};fy={};ppx={};ppy={}".format(*camera.intrinsics)
        text(
            f"{stream}/camera_info", f"width=32;height=24;{intrinsics};model=None;coeffs=0,0,0,0,0"
        )
        rotation, translation = (",".join(map(str, v.flat)) for v in (pose[:3, :3].T, pose[:3, 3]))
        text(f"{stream}/tf/ref_0", f"rotation={rotation};translation={translation}")
    check_wall(next(bag.write("sqlite3", "message").glob("*.db3")))
