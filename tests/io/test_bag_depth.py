"""Depth from a camera of its own, in a bag. The scene is a wall that slants away to the left."""

from dataclasses import replace

import numpy as np
import pytest

from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.io.calibration.file import write_calibration
from plumbline_slam.io.recording import InputSettings, open_recording

COLOUR = Camera(32, 24, 30.0, 31.0, 15.5, 11.5)
SMALL = Camera(20, 16, 12.0, 12.0, 9.0, 8.0)
WIDE = replace(COLOUR, fx=20.0, fy=20.0)
BESIDE = se3.from_vector(np.array([0.03, 0, 0, 0, 0.01, 0]))
IN_PLACE = np.eye(4)


def wall(camera, colour_from_camera=IN_PLACE):
    pixels = np.mgrid[: camera.height, : camera.width][::-1].transpose(1, 2, 0)
    rays, normal = camera.rays(pixels) @ colour_from_camera[:3, :3].T, np.array([0.4, 0, 1])
    return ((2 - colour_from_camera[:3, 3] @ normal) / (rays @ normal)).astype("<f4")


def rig(bag, camera, frame="ir", pose=BESIDE, name="depth", without=()):
    bag.colour("/camera/color/image_raw")
    for stamp in bag.scene.stamps:
        bag.raw(f"/camera/{name}/image_raw", stamp, wall(camera, pose), "32FC1", frame)
    if "colour info" not in without:
        bag.info("/camera/color/camera_info", COLOUR)
    if "depth info" not in without:
        bag.info(f"/camera/{name}/camera_info", camera, frame)
    if "transform" not in without:
        bag.tf("/tf_static", bag.scene.stamps[-1], "body", "optical", se3.BODY_FROM_OPTICAL)
    if frame != "optical":
        bag.tf("/tf_static", bag.scene.stamps[-1], "body", frame, se3.BODY_FROM_OPTICAL @ pose)
    return bag


def check_wall(recording):
    depths = np.array([frame.depth for frame in recording.frames()])
    assert depths.shape == (10, 24, 32)
    # With equal lenses, the colour camera sees a strip that the other does not.
    np.testing.assert_allclose(depths[..., 1:], [wall(COLOUR)[:, 1:]] * 10, atol=1e-3)


@pytest.mark.parametrize(
    ("camera", "frame", "pose"),
    [
        (SMALL, "ir", BESIDE),
        (WIDE, "ir", BESIDE),
        (COLOUR, "ir", BESIDE),
        (WIDE, "optical", IN_PLACE),
        (SMALL, "optical", IN_PLACE),
    ],
)
def test_depth_of_its_own_size_intrinsics_or_frame_is_registered(bag, camera, frame, pose):
    recording = open_recording(rig(bag, camera, frame, pose).write())
    if camera == COLOUR:
        depth = next(recording.frames()).depth
        np.testing.assert_allclose(depth[1:-1, 2:-1], wall(COLOUR)[1:-1, 2:-1], atol=1e-3)
    else:
        check_wall(recording)
    (note,) = recording.notes
    assert "is registered to the 32x24 colour" in note


@pytest.mark.parametrize(
    ("camera", "lack", "message"),
    [
        (SMALL, "depth info", "20x16 and the colour 32x24.*no calibrated CameraInfo"),
        (COLOUR.scaled(0.5), "depth info", "16x12 and the colour 32x24"),
        (SMALL, "transform", "20x16 and the colour 32x24.*no transform"),
        (WIDE, "transform", "32x24 and the colour 32x24.*no transform"),
    ],
)
def test_it_is_refused_with_both_sizes_and_never_resized(bag, camera, lack, message):
    path = rig(bag, camera, without=[lack]).write()
    with pytest.raises(InputError, match=message):
        open_recording(path)
    assert len(list(open_recording(path, InputSettings(use_depth=False)).frames())) == 10


def test_the_depths_calibration_is_not_taken_for_the_colours(bag, tmp_path):
    path = rig(bag, WIDE, without=["colour info"]).write()
    with pytest.raises(InputError, match="no CameraInfo for its images"):
        open_recording(path)
    write_calibration(tmp_path / "colour.yaml", COLOUR)
    check_wall(open_recording(path, calibration=tmp_path / "colour.yaml"))


def test_a_better_calibration_leaves_registered_depth_as_it_is(bag, tmp_path):
    write_calibration(tmp_path / "better.yaml", WIDE)
    path = rig(bag, COLOUR, "optical", IN_PLACE).write()
    recording = open_recording(path, calibration=str(tmp_path / "better.yaml"))
    np.testing.assert_array_equal(next(recording.frames()).depth, wall(COLOUR))
    assert (recording.camera, recording.notes, recording.depth_units()) == (WIDE, [], 1)


@pytest.mark.parametrize("doubt", ["no transform", "named aligned", "a body's frame"])
def test_depth_that_differs_only_in_its_frames_name_is_used_with_a_warning(bag, scene, doubt):
    name = "aligned_depth_to_color" if doubt == "named aligned" else "depth"
    rig(bag, COLOUR, "ir", IN_PLACE, name, ["transform"] if doubt == "no transform" else [])
    pose = IN_PLACE if doubt == "a body's frame" else se3.BODY_FROM_OPTICAL @ BESIDE
    bag.tf("/tf_static", scene.stamps[-1] + 1, "body", "ir", pose)
    recording = open_recording(bag.write())
    np.testing.assert_array_equal(next(recording.frames()).depth, wall(COLOUR))
    (note,) = recording.notes
    assert "taken as registered" in note


def test_rectified_depth_is_brought_to_raw_colour(bag, scene):
    bag.info(camera=COLOUR)
    bag.colour("/camera/image_raw")
    for stamp in scene.stamps:
        depth = wall(Camera(32, 24, 28, 29, 16, 12))
        bag.raw("/camera/depth_registered/image_rect", stamp, depth, "32FC1")
    depth = next(open_recording(bag.write()).frames()).depth
    np.testing.assert_allclose(depth[:-1], wall(COLOUR)[:-1], atol=1e-3)


def test_one_depth_image_of_another_size_is_skipped(bag, scene):
    rig(bag, SMALL).raw("/camera/depth/image_raw", scene.stamps[0] - 1, wall(WIDE), "32FC1", "ir")
    check_wall(open_recording(bag.write()))


@pytest.mark.parametrize(("frame", "name"), [("optical", "depth"), ("ir", "depth_registered")])
def test_smaller_depth_with_no_calibration_of_its_own_has_the_colours_view(bag, frame, name):
    path = rig(bag, COLOUR.scaled(0.5), frame, IN_PLACE, name, ["depth info"]).write()
    depth = next(open_recording(path).frames()).depth
    assert depth.all()
    np.testing.assert_allclose(depth[1:-1, 1:-1], wall(COLOUR)[1:-1, 1:-1], atol=1e-3)


@pytest.mark.parametrize(("encoding", "channels"), [("mono8", 1), ("rgb8", 3)])
def test_depth_that_was_made_a_picture_is_named(bag, scene, encoding, channels):
    bag.colour("/camera/color/image_raw")
    bag.info("/camera/color/camera_info")
    picture = np.ones((24, 32, channels), np.uint8)
    bag.raw("/camera/aligned_depth_to_color/image_raw", scene.stamps[0], picture, encoding)
    (note,) = open_recording(bag.write()).notes
    assert f"image_raw is {encoding}, only a picture of depth" in note


def test_depth_that_slips_by_a_sensors_frame_is_still_paired(bag, scene):
    bag.info()
    bag.colour()
    bag.depth(numbers=range(3))
    bag.depth(numbers=range(3, 10), late=33_000_000)
    scene.check(open_recording(path := bag.write()).frames())
    (note,) = open_recording(path, InputSettings(max_depth_gap=0.02)).notes
    assert "only 3 of 10 images have depth within 0.02 s, and the rest about 0.033 s" in note


GAZEBO = Camera(640, 480, 277, 277, 160, 120)


@pytest.mark.parametrize(
    ("stated", "expected"),
    [
        (replace(COLOUR.scaled(10), width=640, height=480), COLOUR),
        (replace(COLOUR.scaled(20), width=320, height=240), COLOUR),
        (GAZEBO, "Gazebo's default intrinsics"),
        (replace(COLOUR.scaled(20), width=1280, height=720), "for another image size"),
    ],
)
def test_intrinsics_for_another_size_are_scaled_or_refused(bag, stated, expected):
    bag.colour()
    bag.info(camera=stated)
    bag.entries[-1][2].p = np.c_[stated.matrix, np.zeros(3)].ravel()
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            open_recording(bag.write())
    else:
        assert open_recording(bag.write()).camera.intrinsics == pytest.approx(expected.intrinsics)


def test_a_camera_info_with_no_size_takes_the_images(bag, scene):
    bag.colour()
    bag.info()
    bag.entries[-1][2].width = bag.entries[-1][2].height = 0
    assert open_recording(bag.write()).camera == scene.camera
