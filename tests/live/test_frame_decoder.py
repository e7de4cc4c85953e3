"""Pictures and calibrations of every kind, on their way through the structure node."""

import struct
from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from live_robot import EVERYTHING, LENS, PICTURES, Robot, messages, transforms
from plumbline_slam import Camera
from plumbline_slam.geometry import se3
from plumbline_slam.io.calibration.file import write_calibration
from plumbline_slam.io.ros_messages.frames import CAMERA, compressed_pictures, message_types
from plumbline_slam.live.recent_errors import MAX_TEXT, one_line

PINHOLE = replace(LENS, distortion=())
DEPTH_LENS = Camera(48, 48, 30.0, 30.0, 23.5, 23.5)
COLOUR_FROM_DEPTH = se3.compose(np.eye(3), np.array([0.05, 0.0, 0.02]))


def compressed(form, content):
    header = messages(0)["image"].header
    kind = message_types().types["sensor_msgs/msg/CompressedImage"]
    return kind(header, form, np.frombuffer(bytes(content), np.uint8))


def raw(encoding, pixels):
    data = np.frombuffer(pixels.tobytes(), np.uint8)
    return replace(messages(0)["image"], encoding=encoding, step=len(data) // 48, data=data)


def file_of(ending, pixels):
    return cv2.imencode(ending, pixels)[1].tobytes()


def rvl_of_ones():
    """In nibbles, low bits first: no zeros, 3072 other values, one step of one, and no more."""
    nibbles = "0" + "8886" + "2" + "0" * 3071
    nibbles += "0" * (-len(nibbles) % 8)
    words = [int(nibbles[at : at + 8], 16) for at in range(0, len(nibbles), 8)]
    return struct.pack(f"<II{len(words)}I", 64, 48, *words)


def heard(robot=None, **given):
    robot = robot or Robot()
    for topic in PICTURES:
        robot.hear(topic, given.get(topic, messages(0)[topic]), 0.0)
    return robot


BLUE = np.full((48, 64, 3), (200, 100, 50), np.uint8)
MILLIMETRES = np.full((48, 64), 1250, np.uint16)


@pytest.mark.parametrize(
    "image",
    [
        raw("rgb8", BLUE[..., ::-1]),
        raw("bgra8", cv2.cvtColor(BLUE, cv2.COLOR_BGR2BGRA)),
        raw("bayer_rggb8", np.tile(np.array([[50, 100], [100, 200]], np.uint8), (24, 32))),
        compressed("rgb8; png compressed bgr8", file_of(".png", BLUE)),
    ],
)
def test_colour_is_decoded_as_in_a_bag(image):
    np.testing.assert_array_equal(heard(image=image).frames[0].image, BLUE)


@pytest.mark.parametrize(
    ("depth", "metres"),
    [
        (raw("16UC1", MILLIMETRES), 1.25),
        (raw("32FC1", np.resize(np.float32([1.25, np.nan, np.inf, -np.inf]), (48, 64))), None),
        (compressed("16UC1; png compressed", file_of(".png", MILLIMETRES)), 1.25),
        (compressed("16UC1; compressedDepth", bytes(12) + file_of(".png", MILLIMETRES)), 1.25),
        (compressed("16UC1; compressedDepth rvl", bytes(12) + rvl_of_ones()), 0.001),
    ],
)
def test_depth_is_in_metres_whatever_carried_it(depth, metres):
    expected = np.resize(np.float32(metres or [1.25, 0, 0, 0]), (48, 64))
    np.testing.assert_array_equal(heard(depth=depth).frames[0].depth, expected)


def test_depth_sent_as_jpeg_is_refused_with_the_cure():
    robot = heard(depth=compressed("jpeg", file_of(".jpg", BLUE[..., 0])))
    (warning,) = robot.warnings
    assert robot.frames == []
    assert warning.startswith("depth: ")
    assert "compressedDepth" in warning


@pytest.mark.parametrize("pictures", [{}, {"pictures": compressed_pictures}])
@pytest.mark.parametrize(
    ("topic", "numbers", "depths"), [("image", [0, 2], [0, 2]), ("depth", [0, 1, 2], [0, None, 2])]
)
def test_a_damaged_message_costs_only_itself(pictures, topic, numbers, depths):
    robot, cut = Robot().drive([0]), messages(1, **pictures)[topic]
    robot.hear(topic, replace(cut, data=cut.data[: len(cut.data) // 2]), 0.1)
    robot.drive([1], [each for each in EVERYTHING if each != topic]).drive([2])
    assert (robot.numbers, robot.depth_numbers) == (numbers, depths)
    assert [warning.partition(":")[0] for warning in robot.warnings] == [topic]


def test_images_wait_for_a_good_calibration_and_keep_it():
    robot, info = Robot(), messages(0)["camera_info"]
    blank = replace(info, k=0 * info.k, p=0 * info.p)
    assert heard(robot, camera_info=blank).frames == []
    robot.drive([1], PICTURES).hear("camera_info", blank, 0.2)
    robot.drive([2], ["image", "depth"])
    assert [frame.camera for frame in robot.frames] == 3 * [LENS]


def test_a_calibration_for_another_size_is_scaled_with_one_warning():
    robot = Robot().drive(range(3), camera=LENS.resized(128, 96, 2, 2))
    assert [frame.camera for frame in robot.frames] == 3 * [LENS]
    (warning,) = robot.warnings
    assert "for 128x96 images, but these are 64x48, so it is scaled" in warning


def test_a_calibration_for_another_aspect_is_refused_with_both_sizes():
    robot = Robot().drive([0], camera=replace(LENS, width=96))
    assert robot.frames == []
    assert "96x48 images, but these are 64x48" in robot.warnings[0]
    assert "parameter `calibration`" in robot.warnings[0]


def test_a_calibration_file_may_be_another_tools(tmp_path):
    (tmp_path / "camchain.yaml").write_text(
        "cam0:\n  camera_model: pinhole\n  intrinsics: [50, 51, 32, 24]\n  resolution: [64, 48]\n"
        "  distortion_model: radtan\n  distortion_coeffs: [0, 0, 0, 0]\n"
    )
    robot = Robot({"calibration": str(tmp_path / "camchain.yaml")}).drive([0], ["image", "depth"])
    assert robot.frames[0].camera.intrinsics == (50, 51, 32, 24)


def wall_seen_by(camera, colour_from_camera):
    """The depth of the wall z = 2 + x / 2 of the colour camera's frame."""
    columns = (np.arange(camera.width) - camera.cx) / camera.fx
    x, _, z = colour_from_camera[:3, 3]
    return np.tile((2 + x / 2 - z) / (1 - columns / 2), (camera.height, 1)).astype(np.float32)


def own_depth(robot, number, lens=DEPTH_LENS, with_info=True):
    made = messages(number, camera=lens, depth=wall_seen_by(lens, COLOUR_FROM_DEPTH))
    made["depth"].header.frame_id = made["camera_info"].header.frame_id = "depth_optical"
    robot.send(number, ["camera_info", "image"], camera=PINHOLE)
    robot.hear("depth", made["depth"], number / 10)
    if with_info:
        robot.hear("depth_camera_info", made["camera_info"], number / 10)


def test_depth_of_its_own_camera_waits_for_its_transform_and_is_registered():
    robot = Robot()
    robot.synchronizer.advertised = {"depth_camera_info"}
    for number in range(3):
        own_depth(robot, number)
    assert robot.frames == []
    links = ("link", CAMERA, np.eye(4)), ("link", "depth_optical", COLOUR_FROM_DEPTH)
    robot.hear("tf_static", transforms(*links), 2.0)
    assert (robot.numbers, robot.warnings) == ([0, 1, 2], [])
    np.testing.assert_allclose(robot.frames[2].depth, wall_seen_by(PINHOLE, np.eye(4)), atol=0.002)


@pytest.mark.parametrize(
    ("with_info", "words"), [(False, "remap `depth_camera_info`"), (True, "no transform joins")]
)
def test_depth_that_cannot_be_registered_is_refused_with_both_sizes(with_info, words):
    robot = Robot()
    for number in range(2):
        own_depth(robot, number, with_info=with_info)
    assert robot.frames == []
    assert "depth: the depth is 48x48 and the colour 64x48" in robot.warnings[-1]
    assert words in robot.warnings[-1]


def test_depth_of_the_same_size_in_another_frame_is_used_with_one_warning():
    robot = Robot()
    for number in range(2):
        own_depth(robot, number, PINHOLE, with_info=False)
    (warning,) = robot.warnings
    assert robot.numbers == [0, 1]
    assert f"'depth_optical' and the colour in '{CAMERA}'" in warning


def test_depth_that_is_named_registered_is_believed_whatever_its_frame():
    robot = Robot(depth_topic="/camera/depth_registered/image_raw")
    robot.hear("tf_static", transforms((CAMERA, "depth_optical", COLOUR_FROM_DEPTH)), 0.0)
    for number in range(2):
        own_depth(robot, number, PINHOLE)
    assert robot.warnings == []
    sent = wall_seen_by(PINHOLE, COLOUR_FROM_DEPTH)
    np.testing.assert_allclose(robot.frames[1].depth, sent, atol=0.001)


def test_a_better_calibration_leaves_registered_depth_as_it_is(tmp_path):
    write_calibration(tmp_path / "better.yaml", replace(LENS, fx=40.0))
    robot = Robot({"calibration": str(tmp_path / "better.yaml")})
    made = messages(0, depth=wall_seen_by(LENS, np.eye(4)))
    robot.hear("depth_camera_info", made["camera_info"], 0.0)
    (frame,) = heard(robot, **made).frames
    assert frame.camera.fx == 40
    np.testing.assert_allclose(frame.depth, wall_seen_by(LENS, np.eye(4)), atol=0.001)


def test_aligned_depth_is_not_drawn_again_by_the_depth_cameras_own_info():
    robot = Robot(depth_topic="/camera/aligned_depth_to_color/image_raw")
    sent = wall_seen_by(LENS, np.eye(4))
    robot.hear("depth_camera_info", messages(0, camera=replace(LENS, fx=40.0))["camera_info"], 0.0)
    (frame,) = heard(robot, **messages(0, depth=sent)).frames
    np.testing.assert_allclose(frame.depth, sent, atol=0.001)


def test_what_is_left_out_of_a_camera_info_is_noted():
    info = messages(0)["camera_info"]
    skewed = replace(info, k=info.k + np.eye(9)[1])
    (note,) = heard(camera_info=skewed).synchronizer.calibration_notes
    assert "skew is left out, which costs up to 0.4 pixels" in note


SIZES = st.sampled_from([0, 1, 48, 64, 65, 2**32 - 1])
NUMBERS = st.floats() | st.sampled_from([0.0, 60.0])


@pytest.mark.parametrize("topic", ["camera_info", "depth_camera_info"])
@given(
    st.fixed_dictionaries(
        {},
        optional={
            **dict.fromkeys(["width", "height", "binning_x", "binning_y"], SIZES),
            "k": st.lists(NUMBERS, min_size=9, max_size=9).map(np.array),
            "d": st.lists(NUMBERS, max_size=15).map(np.array),
            "distortion_model": st.sampled_from(["", "equidistant", "rational_polynomial", "\x1b"]),
        },
    )
)
def test_any_camera_info_gives_a_frame_or_a_warning(topic, changes):
    robot = Robot()
    robot.hear(topic, replace(messages(0)["camera_info"], **changes), 0.0)
    robot.send(0, [each for each in PICTURES if each != topic])
    assert robot.frames or robot.warnings or "calibration" in robot.complaints(0.0)


def test_a_name_stays_text_on_one_line():
    assert one_line("caméra <script>\x1b[2J\n\0\u202e\udc80") == (
        r"caméra <script>\x1b[2J\n\x00\u202e\udc80"
    )
    assert one_line("x" * 10**6) == "x" * MAX_TEXT + "..."


def test_smaller_depth_in_the_colours_frame_needs_no_camera_info():
    small = replace(raw("16UC1", MILLIMETRES[:24, :32]), width=32, height=24, step=64)
    np.testing.assert_allclose(heard(depth=small).frames[0].depth, np.full((48, 64), 1.25))


def test_a_calibration_with_no_size_takes_the_images(tmp_path):
    (tmp_path / "K.txt").write_text("55 56 30 25")
    (frame,) = heard(Robot({"calibration": str(tmp_path / "K.txt")})).frames
    assert frame.camera == Camera(64, 48, 55, 56, 30, 25)
