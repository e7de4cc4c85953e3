import shutil
from itertools import product

import cv2
import numpy as np
import pytest
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.io.calibration.file import write_calibration
from plumbline_slam.io.recording import InputSettings, open_recording


def data_file(folder):
    (file,) = set(folder.iterdir()) - {folder / "metadata.yaml"}
    return file


def cut(file, share):
    file.write_bytes(file.read_bytes()[: int(file.stat().st_size * share)])


def check_salvaged(path, scene):
    recording = open_recording(path)
    frames = list(recording.frames())
    assert 3 <= len(frames) < 10
    scene.check(frames[:-1], range(len(frames) - 1))
    assert "cut short" in recording.notes[0]


@pytest.mark.parametrize("compression", [None, "bz2", "lz4"])
def test_ros1(ros1_bag, scene, compression):
    path = ros1_bag.rgbd().write(compression=compression)
    recording = open_recording(path)
    scene.check(recording.frames())
    assert (recording.camera, recording.notes) == (scene.camera, [])
    cut(path, 0.6)
    check_salvaged(path.rename(path.with_suffix(".bag.active")), scene)


@pytest.mark.parametrize(
    ("storage", "compression"),
    [*product(["mcap", "sqlite3"], [None, "file", "message"]), ("mcap", "storage")],
)
def test_ros2_as_a_folder_and_as_a_bare_file(bag, scene, storage, compression):
    folder = bag.rgbd().write(storage, compression)
    for path in (folder, data_file(folder)):
        recording = open_recording(path)
        scene.check(recording.frames())
        assert (recording.camera, recording.frame_count, recording.notes) == (scene.camera, 10, [])


@pytest.mark.parametrize("compression", [None, "storage"])
def test_mcap_cut_short(bag, scene, compression):
    # Chunks close at a megabyte, so noise on another topic spreads the frames over several.
    noise = np.random.default_rng(0).integers(0, 256, (600, 600), np.uint8)
    for stamp in scene.stamps:
        bag.raw("/camera/ir", stamp + 1, noise, "mono8")
    folder = bag.rgbd().write("mcap", compression)
    (folder / "metadata.yaml").unlink()
    cut(data_file(folder), 0.7)
    check_salvaged(folder, scene)


def test_sqlite_cut_short(bag, scene):
    folder = bag.rgbd().write("sqlite3")
    cut(data_file(folder), 0.75)
    check_salvaged(folder, scene)


def test_a_bag_cut_before_its_first_image_says_so(ros1_bag):
    path = ros1_bag.rgbd().write()
    content = path.read_bytes()
    path.write_bytes(content[: content.index(b"bgr8" + bytes([0, 96]))])
    with pytest.raises(InputError, match=r"no images.*cut short"):
        open_recording(path)


def test_a_split_bag_plays_in_numeric_order_and_survives_a_lost_part(bag, scene, tmp_path):
    bag.rgbd()
    folder = tmp_path / "split"
    folder.mkdir()
    for number, part in ((2, slice(7)), (9, slice(7, 13)), (10, slice(13, None))):
        shutil.move(data_file(bag.write(name=f"p{number}", part=part)), folder / f"s_{number}.mcap")
    scene.check(open_recording(folder).frames())
    (folder / "s_9.mcap").unlink()
    (folder / "s_11.mcap").touch()
    listing = "rosbag2_bagfile_information: {relative_file_paths: [s_2.mcap, s_9.mcap]}"
    (folder / "metadata.yaml").write_text(listing)
    recording = open_recording(folder)
    scene.check(recording.frames(), [0, 1, 2, 6, 7, 8, 9])
    assert "s_9.mcap is missing" in recording.notes[0]
    assert "s_11.mcap has no bytes" in recording.notes[1]


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_awkward_paths(bag, scene, tmp_path, storage):
    path = bag.rgbd().write(storage).rename(tmp_path / "été #1 100%?.bag")
    scene.check(open_recording(path).frames())


def test_compressed_topics_and_a_window(bag, scene):
    bag.info()
    for n, stamp in enumerate(scene.stamps):
        image = cv2.imencode(".png", scene.image(n))[1].tobytes()
        depth = cv2.imencode(".png", np.rint(scene.depth(n) * 1000).astype(np.uint16))[1].tobytes()
        bag.compressed("/camera/image/compressed", stamp, image[: 20 if n == 4 else None], "png")
        text = "16UC1; compressedDepth png"
        bag.compressed("/camera/depth/compressedDepth", stamp, bytes(12) + depth, text)
    settings = InputSettings(image_topic="camera/image")
    recording = open_recording(bag.write(), settings, start=0.3, duration=0.4)
    scene.check(recording.frames(), [3, 5, 6])
    assert recording.notes == ["images skipped as missing or damaged: 1 of 4"]


def test_wrong_stamps_and_a_pause_in_depth(bag, scene):
    bag.info()
    bag.colour(numbers=[1, 2, 4, 5, 6, 7, 8])
    bag.depth(numbers=[0, 1, 2, 3, 7, 8, 9], late=15_000_000)
    for n, wrong in ((0, 0), (3, 2 * 10**18), (9, 2 * 10**18 + 10**15)):
        bag.raw("/camera/image", wrong, scene.image(n), "bgr8", at=scene.stamps[n])
    recording = open_recording(bag.write())
    scene.check(recording.frames(), [1, 2, 4, 5, 6, 7, 8], without_depth=[4, 5, 6])
    assert recording.notes[0].endswith("stamp: 3 of 10")


def test_two_cameras_are_listed_and_the_setting_chooses(bag, scene):
    bag.rgbd()
    bag.colour("/rear/image", "rear", numbers=[0, 1])
    bag.depth("/rear/depth", "rear", numbers=[1])
    bag.info("/rear/camera_info", Camera(32, 24, 50, 50, 16, 12), "rear")
    path = bag.write()
    with pytest.raises(InputError, match=r"/camera/image, /rear/image.*input\.image_topic"):
        open_recording(path)
    rear = open_recording(path, InputSettings(image_topic="/rear/image"))
    assert rear.camera.fx == 50
    scene.check(rear.frames(), [0, 1], without_depth=[0])
    with pytest.raises(InputError, match=r"'/raer/image'.*it has /rear/image"):
        open_recording(path, InputSettings(image_topic="/raer/image"))


def test_another_cameras_depth_and_calibration_are_not_borrowed(bag, scene, tmp_path):
    bag.rgbd().colour("/rear/image", "rear")
    path, settings = bag.write(), InputSettings(image_topic="/rear/image")
    with pytest.raises(InputError, match="no CameraInfo"):
        open_recording(path, settings)
    write_calibration(tmp_path / "rear.yaml", scene.camera)
    assert not open_recording(path, settings, calibration=tmp_path / "rear.yaml").has_depth


def test_all_the_streams_of_one_realsense(bag, scene):
    bag.colour("/camera/color/image_raw")
    bag.compressed("/camera/color/image_raw/compressed", scene.stamps[0], b"", "jpeg")
    bag.colour("/camera/infra1/image_rect_raw", "infra")
    bag.depth("/camera/aligned_depth_to_color/image_raw")
    bag.depth("/camera/depth/image_rect_raw", "infra", numbers=[0])
    bag.info("/camera/color/camera_info")
    bag.info("/camera/aligned_depth_to_color/camera_info", gain=2)
    bag.info("/camera/depth/camera_info", frame="infra", gain=3)
    recording = open_recording(bag.write())
    scene.check(recording.frames())
    assert (recording.camera, recording.notes) == (scene.camera, [])


def test_a_rectified_topic_uses_the_projection(bag, scene):
    bag.info()
    bag.colour("/camera/image_rect_color")
    path = bag.write()
    assert open_recording(path).camera == Camera(32, 24, 28, 29, 16, 12)
    assert open_recording(path, InputSettings(image_geometry="raw")).camera == scene.camera


def test_an_uncalibrated_camera(bag, scene):
    bag.colour()
    bag.info(gain=0)
    with pytest.raises(InputError, match=r"the camera is not calibrated.*--calib"):
        open_recording(bag.write())
    bag.info()
    assert open_recording(bag.write(name="later")).camera == scene.camera


def test_depth_that_cannot_be_used(bag, scene):
    bag.info()
    bag.colour()
    bag.raw("/small/depth", scene.stamps[0], np.ones((16, 16), np.uint16), "16UC1")
    jpeg = cv2.imencode(".jpg", scene.image(0))[1].tobytes()
    bag.compressed("/jpeg/depth/compressed", scene.stamps[0], jpeg, "16UC1; jpeg compressed ")
    bag.depth("/late/depth", late=10**9 + 400_000_000)
    path = bag.write()
    for topic, message in (
        ("", r"3 depth streams.*input\.depth_topic"),
        ("/small/depth", "16x16 and the colour 32x24"),
        ("/jpeg/depth", "JPEG.*compressedDepth"),
        ("/late/depth", r"0\.500 s away"),
    ):
        with pytest.raises(InputError, match=message):
            open_recording(path, InputSettings(depth_topic=topic))


@pytest.mark.parametrize("name", ["x.bag", "x.mcap", "x.db3", "x.mcap.zstd"])
def test_files_that_are_no_bags(tmp_path, name):
    for content, message in ((b"", "empty"), (b"<html>\n" * 20, "is not a|cannot unpack")):
        (tmp_path / name).write_bytes(content)
        with pytest.raises(InputError, match=message):
            open_recording(tmp_path / name)


def test_a_folder_and_bags_of_either_depth_type_have_one_scale(folder, bag, scene):
    bag.rgbd()
    for n, stamp in enumerate(scene.stamps):
        metres = scene.depth(n).astype("<f4")
        metres[0, :4] = np.nan, 0, np.inf, -np.inf
        bag.raw("/camera/metres", stamp, metres, "32FC1")
    path = bag.write()
    scene.check(open_recording(folder).frames())
    for topic in ("/camera/depth", "/camera/metres"):
        scene.check(open_recording(path, InputSettings(depth_topic=topic)).frames())


def test_a_split_ros1_bag(ros1_bag, scene, tmp_path):
    ros1_bag.rgbd()
    for number, part in enumerate((slice(9), slice(9, None))):
        ros1_bag.write(name=f"2024-05-01-10-0{number}-00_{number}", part=part)
    scene.check(open_recording(tmp_path).frames())


def test_a_transport_that_sends_only_empty_messages_is_passed_over(bag, scene):
    bag.info()
    for n, stamp in enumerate(scene.stamps):
        image = cv2.imencode(".png", scene.image(n))[1].tobytes()
        bag.compressed("/camera/image/compressed", stamp, image, "png")
        bag.compressed("/camera/image/compressedDepth", stamp, b"", "bgr8; compressedDepth png")
    scene.check(open_recording(bag.write()).frames(), without_depth=range(10))


def test_images_sent_as_video_are_refused_as_that(bag, scene):
    bag.info()
    bag.compressed("/camera/image/compressed", scene.stamps[0], b"\0\0\0\1", "h264")
    with pytest.raises(InputError, match="h264 video, which is not read"):
        open_recording(bag.write())
    bag.entries.pop()
    bag.store = get_typestore(Stores.ROS2_JAZZY)
    bag.store.register(get_types_from_msg("int32 number", "theora_image_transport/msg/Packet"))
    bag.add("/camera/image/theora", scene.stamps[0], "theora_image_transport/Packet", number=1)
    with pytest.raises(InputError, match=r"only as video \(/camera/image/theora\)"):
        open_recording(bag.write(name="theora"))
