"""Bags that other people's tools wrote. Pixels are checked against rosbags' reader and Pillow."""

import io

import numpy as np
import pytest
from PIL import Image
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.io.bag.files import bag_files
from plumbline_slam.io.bag.salvage import SCANS
from plumbline_slam.io.bag.storage import Bag
from plumbline_slam.io.calibration.file import write_calibration
from plumbline_slam.io.recording import InputSettings, open_images, open_recording
from plumbline_slam.io.ros_messages.images import decode_depth

CAUSES = {
    "ros1_ctu_compressed.bag": "3 cameras: /spot/camera/frontleft/image/compressed, ",
    "ros1_ctu_compressedDepth.bag": "only depth",
    "ros1_ctu_raw.bag": "3 cameras: /spot/camera/frontleft/image, ",
    "ros1_no_messages.bag": "holds no messages",
    "ros1_turtlesim_bz2.bag": "no images, only /rosout, /tf",
    "ros2_ait_images": "no CameraInfo",
    "ros2_alltypes_mcap": "30 bytes in rows of 1920",
    "ros2_evo_nav2_turtlebot.mcap": "no images, only /amcl_pose, /odom",
    "ros2_file_zstd_mcap": "no images, only /rosout",
    "ros2_split_sqlite3": "no images, only AAA",
}
PLAYABLE = "ros1_fiducials_aruco_images.bag"
DEPTH = "/spot/depth/frontleft/image"


@pytest.fixture
def bags(public_data):
    return public_data / "bags"


def reference(path):
    return AnyReader([path], default_typestore=get_typestore(Stores.ROS2_HUMBLE))


def pictures(path, topic):
    """Grey or BGR."""
    with reference(path) as reader:
        for connection, _, data in reader.messages(reader.topics[topic].connections):
            message = reader.deserialize(data, connection.msgtype)
            if hasattr(message, "format"):
                start = 12 if "compressedDepth" in message.format else 0
                picture = Image.open(io.BytesIO(bytes(message.data[start:])))
            else:
                mode = {"mono8": "L", "rgb8": "RGB", "16UC1": "I;16"}[message.encoding]
                picture = Image.frombytes(mode, (message.width, message.height), message.data)
            yield np.array(picture)[..., ::-1] if picture.mode == "RGB" else np.array(picture)


@pytest.mark.parametrize(("name", "cause"), [(".", "several bags"), *CAUSES.items()])
def test_each_is_refused_for_its_true_cause(bags, name, cause):
    with pytest.raises(InputError, match=cause):
        open_recording(bags / name)


@pytest.mark.parametrize("name", [PLAYABLE, *CAUSES])
def test_every_message_is_found_with_and_without_the_index(bags, name):
    with reference(bags / name) as reader:
        messages = sorted((each.topic, bytes(data)) for each, _, data in reader.messages())
    files, notes = bag_files(bags / name), []
    bag = Bag(files, notes)
    assert sorted(entry.topic for entry in bag.entries(bag.types)) == [t for t, _ in messages]
    if (scan := SCANS.get(files[0].suffix[1:])) is not None:
        scanned = (each for file in files for each in scan(file, {}, notes.append))
        assert sorted((each.topic, each.data) for each in scanned) == messages
    assert notes == []


def test_the_one_with_a_camera_and_its_calibration_plays(bags):
    recording = open_recording(bags / PLAYABLE)
    (frame,), (truth,) = (
        recording.frames(),
        pictures(bags / PLAYABLE, "/raspicam_node/image/compressed"),
    )
    assert np.abs(frame.image.astype(int) - truth).mean() < 0.5
    assert recording.camera.fx == pytest.approx(1014.343)


@pytest.mark.parametrize("camera", ["frontleft", "hand_color", "hand_mono"])
@pytest.mark.parametrize(("name", "ending"), [("raw", ""), ("compressed", "/compressed")])
def test_each_of_three_cameras_can_be_chosen(bags, name, ending, camera):
    path, topic = bags / f"ros1_ctu_{name}.bag", f"/spot/camera/{camera}/image"
    _, (load,) = open_images(path, InputSettings(image_topic=topic))
    (truth,) = pictures(path, topic + ending)
    # JPEG leaves the rounding to the decoder.
    assert np.abs(load().astype(int) - truth).mean() <= (0.5 if ending else 0)


def test_one_depth_image_in_three_transports(bags):
    (raw,) = pictures(bags / "ros1_ctu_raw.bag", DEPTH)
    assert 200 < np.median(raw[raw > 0]) < 5000
    for name in ("raw", "compressed", "compressedDepth"):
        topic = DEPTH if name == "raw" else f"{DEPTH}/{name}"
        (message,) = Bag([bags / f"ros1_ctu_{name}.bag"], []).messages(topic)
        # That transport drops what lies beyond 10 m.
        truth = np.where(raw > 10000, 0, raw) if name == "compressedDepth" else raw
        np.testing.assert_allclose(decode_depth(message), truth / 1000, rtol=1e-6)


def test_what_is_left_to_say_once_the_first_cause_is_cured(bags, tmp_path):
    write_calibration(file := tmp_path / "c.yaml", Camera(640, 480, 500, 500, 320, 240))
    for name, topic, cause in (
        ("ros1_ctu_raw.bag", "/spot/camera/frontleft/image", "424x240 and the colour 640x480"),
        ("ros2_alltypes_mcap", "/test/sensor_msgs/image", "30 bytes .* do not make a 640x480"),
        ("ros2_alltypes_mcap", "/test/sensor_msgs/compressed_image", "not a whole PNG, JPEG"),
    ):
        with pytest.raises(InputError, match=cause):
            open_recording(bags / name, InputSettings(image_topic=topic), calibration=file)


def test_tiny_images_play_once_they_have_a_calibration(bags, tmp_path):
    write_calibration(file := tmp_path / "c.yaml", Camera(2, 2, 2, 2, 0.5, 0.5))
    frames = open_recording(bags / "ros2_ait_images", calibration=file).frames()
    truth = list(pictures(bags / "ros2_ait_images", "/image"))
    np.testing.assert_array_equal([frame.image for frame in frames], truth)
