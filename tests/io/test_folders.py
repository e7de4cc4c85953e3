import os
import unicodedata

import cv2
import numpy as np
import pytest

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.settings import checked
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.io.calibration.file import write_calibration
from plumbline_slam.io.recording import InputSettings, open_recording
from plumbline_slam.io.trajectory_file import write_trajectory


def edit_rows(path, change):
    path.write_text("\n".join(change(path.read_text().splitlines()[1:])))


def write_png(path, pixels):
    path.write_bytes(cv2.imencode(".png", pixels)[1].tobytes())


def write_camera_poses(path, scene, base_from_camera):
    stamps = np.array(scene.stamps)
    poses = np.array([scene.odom_from_base(stamp) @ base_from_camera for stamp in stamps])
    write_trajectory(path, Trajectory(stamps, poses))
    return poses


def test_a_clean_folder(folder, scene):
    truth = write_camera_poses(folder / "groundtruth.txt", scene, scene.base_from_camera)
    recording = open_recording(folder)
    scene.check(recording.frames())
    assert (recording.name, recording.camera) == ("salle à manger", scene.camera)
    assert (recording.frame_count, recording.has_depth, recording.has_odometry) == (10, True, False)
    np.testing.assert_allclose(recording.ground_truth.poses, truth, atol=1e-8)
    assert recording.notes == []


def test_start_and_duration_count_from_the_first_frame(folder, scene):
    recording = open_recording(folder, start=0.1, duration=0.2)
    assert recording.frame_count == 2
    scene.check(recording.frames(), [1, 2])


@pytest.mark.parametrize(
    ("window", "message"),
    [
        ({"start": 5}, "0.900 s long"),
        ({"start": 1e308}, "0.900 s long"),
        ({"start": -1}, "zero or more"),
        ({"duration": float("nan")}, "more than zero"),
    ],
)
def test_an_empty_window_is_refused(folder, window, message):
    with pytest.raises(InputError, match=message):
        open_recording(folder, **window)


def test_missing_and_damaged_images_are_skipped_and_counted(folder, scene):
    (folder / "rgb/0.png").unlink()
    (folder / "rgb/4.png").write_bytes((folder / "rgb/4.png").read_bytes()[:50])
    write_png(folder / "rgb/1.png", scene.image(1)[:10])
    (folder / "depth/7.png").write_bytes(b"")
    recording = open_recording(folder)
    for _ in range(2):
        scene.check(recording.frames(), [2, 3, 5, 6, 7, 8, 9], without_depth=[7])
    assert sorted(recording.notes) == [
        "depth images skipped as missing or damaged: 1 of 10",
        "frames without depth: 1 of 10",
        "images skipped as missing or damaged: 2 of 10",
        "images skipped for having another size: 1 of 10",
    ]


def test_wrong_stamps_harm_no_other_frame(folder, scene):
    wrong = ["1900000000 rgb/2.png", "0 rgb/3.png"]
    edit_rows(folder / "rgb.txt", lambda rows: [*rows[:2], *wrong, *rows[4:], rows[-1]])
    recording = open_recording(folder)
    scene.check(recording.frames(), [0, 1, 4, 5, 6, 7, 8, 9])
    assert recording.notes[0].endswith("out-of-order stamp: 3 of 11")


def test_a_list_in_no_order_is_sorted(folder, scene):
    edit_rows(folder / "rgb.txt", reversed)
    scene.check(open_recording(folder).frames())


def test_names_with_spaces_and_windows_separators(folder, scene):
    (folder / "rgb").rename(folder / "vue 1, été")
    text = (folder / "rgb.txt").read_text().replace("rgb/", "vue 1, été\\")
    (folder / "rgb.txt").write_text(text, encoding="utf-16")
    scene.check(open_recording(folder).frames())


def test_names_in_another_case_encoding_or_form_of_accent(folder, scene):
    write_camera_poses(folder / "Odometry.TXT", scene, scene.base_from_camera)
    write_camera_poses(folder / "GroundTruth.txt", scene, scene.base_from_camera)
    text = (folder / "rgb.txt").read_text().replace("rgb/", "été/")
    (folder / "rgb.txt").write_text(text, encoding="latin-1")
    for name in ("rgb/3.png", "depth/4.png", "rgb.txt", "depth.txt", "camera.yaml"):
        (folder / name).rename((folder / name).with_name((folder / name).name.upper()))
    (folder / "rgb").rename(folder / unicodedata.normalize("NFD", "Été"))
    recording = open_recording(folder)
    scene.check(recording.frames())
    assert (recording.has_odometry, len(recording.ground_truth), recording.notes) == (True, 10, [])


def test_a_listed_pipe_is_a_damaged_image(folder, scene):
    (folder / "rgb/0.png").unlink()
    os.mkfifo(folder / "rgb/0.png")
    scene.check(open_recording(folder).frames(), range(1, 10))


def test_orb_slams_settings_give_the_depth_scale_and_need_no_size(folder):
    (folder / "camera.yaml").write_text(
        "Camera.fx: 30\nCamera.fy: 31\nCamera.cx: 15.5\nCamera.cy: 11.5\nDepthMapFactor: 1000.0\n"
    )
    (folder / "rgb/0.png").unlink()
    recording = open_recording(folder)
    assert (recording.camera.width, recording.camera.fx) == (32, 30)
    assert "taken to be for 32x24" in recording.notes[1]
    assert "1000 units per metre, as the calibration file says" in recording.notes[0]
    assert next(recording.frames()).depth.max() == pytest.approx(5.05)
    assert recording.depth_units() == 1000, "or the checks would name a wrong cure"
    overruled = open_recording(folder, InputSettings(depth_units_per_metre=5000))
    assert len(overruled.notes) == 1
    assert next(overruled.frames()).depth.max() == pytest.approx(1.01)
    assert overruled.depth_units() == 5000


def test_late_odometry_is_put_right_by_its_delay(folder, scene):
    stamps = np.array(scene.stamps)
    poses = np.array([scene.odom_from_base(stamp) @ scene.base_from_camera for stamp in stamps])
    write_trajectory(folder / "odometry.txt", Trajectory(stamps + 250_000_000, poses))
    frames = open_recording(folder, InputSettings(odometry_delay=0.25)).frames()
    np.testing.assert_allclose([frame.odom_from_camera for frame in frames], poses, atol=1e-7)


def test_odometry_on_another_clock_is_said_to_be(folder, scene):
    stamps = np.array(scene.stamps) - scene.stamps[0]
    write_trajectory(folder / "odometry.txt", Trajectory(stamps, np.tile(np.eye(4), (10, 1, 1))))
    (note,) = open_recording(folder).notes
    assert "odometry is left unused: its stamps run from 0.000 to 0.900 s" in note
    assert note.endswith("stamp both by one clock")


def test_depth_scale_and_gap_settings(folder):
    frame = next(open_recording(folder, InputSettings(depth_units_per_metre=1000)).frames())
    assert frame.depth.max() == 5
    with pytest.raises(InputError, match=r"0\.012 s away.*input\.max_depth_gap"):
        open_recording(folder, InputSettings(max_depth_gap=0.01))


def test_a_folder_without_depth_opens(folder, scene):
    (folder / "depth.txt").unlink()
    recording = open_recording(folder)
    assert not recording.has_depth
    assert "depth is left unused: no depth.txt lists" in recording.notes[0]
    scene.check(recording.frames(), without_depth=range(10))


def test_empty_pose_files_are_mentioned(folder):
    (folder / "groundtruth.txt").touch()
    (folder / "odometry.txt").touch()
    recording = open_recording(folder)
    assert (recording.ground_truth, recording.has_odometry) == (None, False)
    assert recording.notes == ["odometry.txt holds no poses", "groundtruth.txt holds no poses"]


def test_a_calibration_of_another_size_is_scaled(folder, scene, tmp_path):
    write_calibration(tmp_path / "large.yaml", scene.camera.scaled(2))
    recording = open_recording(folder, calibration=tmp_path / "large.yaml")
    assert recording.camera == next(recording.frames()).camera == scene.camera
    assert recording.notes == ["the calibration is for 64x48 images; it was scaled to 32x24"]


@pytest.mark.parametrize(("number", "fx"), [(1, 517.3), (2, 520.9), (3, 535.4)])
def test_tum_as_downloaded(folder, number, fx):
    (folder / "camera.yaml").unlink()
    recording = open_recording(folder.rename(folder.with_name(f"rgbd_dataset_freiburg{number}_x")))
    assert recording.camera.fx == pytest.approx(fx * 32 / 640)
    assert f"published intrinsics for freiburg{number}" in recording.notes[0]


def test_icl_nuim_as_downloaded(folder, scene):
    for name in ("camera.yaml", "rgb.txt", "depth.txt"):
        (folder / name).unlink()
    rows = [f"{n} depth/{n}.png {n} rgb/{n}.png\n" for n in range(10)]
    (folder / "associations.txt").write_text("".join(rows))
    (folder / "livingRoom0.gt.freiburg").write_text("3 1 2 3 0.1 0.5 0.7 0.5\n")
    recording = open_recording(folder)
    frames = list(recording.frames())
    assert [frame.stamp for frame in frames] == [round(n * 1e9 / 30) for n in range(10)]
    np.testing.assert_array_equal(frames[3].image, scene.image(3))
    np.testing.assert_allclose(frames[3].depth, scene.depth(3), atol=1e-6)
    assert recording.camera.fy == pytest.approx(480 * 32 / 640)
    mirrored = se3.from_quaternion(np.array([1, -2, 3]), np.array([-0.1, 0.5, -0.7, 0.5]))
    np.testing.assert_allclose(recording.ground_truth.at(frames[3].stamp, 0), mirrored, atol=1e-12)


@pytest.mark.parametrize(("colour", "depth"), [("rgb", "depth"), ("my color 1", "my z 2")])
def test_associations_with_colour_first_and_real_stamps_are_not_icl(folder, scene, colour, depth):
    for old, new in (("rgb", colour), ("depth", depth)):
        (folder / old).rename(folder / new)
        (folder / f"{old}.txt").write_text((folder / f"{old}.txt").read_text().replace(old, new))
    lists = [(folder / name).read_text().splitlines()[1:] for name in ("rgb.txt", "depth.txt")]
    (folder / "associations.txt").write_text("\n".join(map(" ".join, zip(*lists, strict=True))))
    (folder / "rgb.txt").unlink()
    scene.check(open_recording(folder).frames())


@pytest.mark.parametrize(("roll", "pitch"), [(0, 0), (0.1, 0.3), (0, np.pi / 2), (0, -np.pi / 2)])
def test_the_base_lies_on_the_floor_under_the_camera(folder, scene, roll, pitch):
    mounting = InputSettings(mounting=(0, 0, 1.2, roll, pitch, 0)).base_from_camera
    write_camera_poses(folder / "odometry.txt", scene, mounting)
    recording = open_recording(folder)
    assert recording.has_odometry
    for frame in recording.frames():
        np.testing.assert_allclose(
            frame.odom_from_base, scene.odom_from_base(frame.stamp), atol=1e-7
        )
        np.testing.assert_allclose(frame.base_from_camera, mounting, atol=1e-7)
    assert not open_recording(folder, InputSettings(use_odometry=False)).has_odometry


def test_a_typed_mounting_places_the_base(folder, scene):
    write_camera_poses(folder / "odometry.txt", scene, scene.base_from_camera)
    settings = checked(InputSettings, {"mounting": [0.3, 0, 0.5, 0, 0.26, 0]})
    *_, frame = open_recording(folder, settings).frames()
    np.testing.assert_allclose(frame.odom_from_base, scene.odom_from_base(frame.stamp), atol=1e-7)


@pytest.mark.parametrize(
    ("mounting", "message"), [([0, 0, 1], "six numbers"), ([0, 0, 1, 0, 15, 0], "radians")]
)
def test_a_wrong_mounting_is_refused(mounting, message):
    with pytest.raises(InputError, match=message):
        checked(InputSettings, {"mounting": mounting})


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.rename(path.with_name("gone")), "does not exist"),
        (lambda path: [file.unlink() for file in path.glob("**/*.*")], "not a recording"),
        (lambda path: (path / "rgb.txt").write_text("# nothing\n"), "lists no images"),
        (lambda path: (path / "rgb.txt").write_text("1,5 rgb/0.png\n"), "decimal point"),
        (lambda path: (path / "rgb.txt").write_text("0 rgb/0.png\n" * 2), "the same stamp"),
        (lambda path: (path / "camera.yaml").unlink(), "no calibration.*--calib"),
        (lambda path: (path / "camera.yaml").write_text(""), r"camera\.yaml is empty"),
        (lambda path: (path / "rgb").rename(path / "x"), r"none of the images.*0\.png: No such"),
        (lambda path: (path / "depth").rename(path / "x"), "none of the depth images"),
        (lambda path: write_png(path / "depth/0.png", np.ones((24, 32), np.uint8)), "picture"),
    ],
)
def test_refusals_give_the_true_cause(folder, spoil, message):
    spoil(folder)
    with pytest.raises(InputError, match=message):
        open_recording(folder)
