import cv2
import numpy as np
import pytest

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.settings import checked
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.io.calibration.file import write_calibration
from plumbline_slam.io.recording import InputSettings, NoCalibrationError, open_recording

UNIX = 1_700_000_000 * 10**9


def filled(folder, names):
    """Each image's shade is its place among the names."""
    for number, name in enumerate(names):
        (folder / name).write_bytes(cv2.imencode(".png", np.full((6, 8), number, np.uint8))[1])
    write_calibration(folder / "camera.yaml", Camera(8, 6, 8.0, 8.0, 3.5, 2.5))
    return folder


def played(recording):
    return [(frame.stamp, frame.image[0, 0]) for frame in recording.frames()]


@pytest.mark.parametrize(
    "names",
    [
        ["1.png", "2.PNG", "10.png"],
        ["vue d'été 9.JPG", "Vue d'été 10.jpeg", "vue d'été 11.jpg"],
        ["0000000000.png", "0000000001.png", "0000000002.png"],
        ["IMG_20240101_115959.jpg", "IMG_20240101_120000.jpg", "IMG_20240102_080000.jpg"],
        ["at 11.59.59.png", "at 12.00.00.png", "at 12.00.01.png"],
        ["door.png", "hall.png", "window.png"],
    ],
)
def test_other_names_play_in_natural_order_at_30_hz(tmp_path, names):
    recording = open_recording(filled(tmp_path, names))
    assert played(recording) == [(0, 0), (33_333_333, 1), (66_666_667, 2)]
    assert "30 Hz; input.frame_rate" in recording.notes[0]


@pytest.mark.parametrize(
    ("stems", "stamps"),
    [
        (["0.05", "0.1", "0.25"], [50_000_000, 100_000_000, 250_000_000]),
        (["cam0_1700000000.000000001", "cam0_1700000000.5"], [UNIX + 1, UNIX + 500_000_000]),
        (["1700000000000000001", "1700000000000000009"], [UNIX + 1, UNIX + 9]),
        (["1700000000000001", "1700000000000009"], [UNIX + 1000, UNIX + 9000]),
        (["1700000000001", "1700000000009"], [UNIX + 10**6, UNIX + 9 * 10**6]),
        (["1700000000", "1700000002"], [UNIX, UNIX + 2 * 10**9]),
    ],
)
def test_names_that_are_stamps_give_the_times_unless_a_rate_is_set(tmp_path, stems, stamps):
    recording = open_recording(filled(tmp_path, [f"{stem}.png" for stem in stems]))
    assert played(recording) == [(stamp, n) for n, stamp in enumerate(stamps)]
    assert recording.notes == []
    at_rate = open_recording(tmp_path, InputSettings(frame_rate=1))
    assert played(at_rate) == [(n * 10**9, n) for n in range(len(stamps))]


def test_strays_are_ignored_and_damage_is_counted(tmp_path):
    filled(tmp_path, ["1.png", "2.png", "3.png", "4.png", "._1.png", "preview.jpg", "Thumbs.db"])
    (tmp_path / "5.png").mkdir()
    (tmp_path / "3.png").write_bytes(b"")
    recording = open_recording(tmp_path, InputSettings(frame_rate=1), start=1)
    assert played(recording) == [(10**9, 1), (3 * 10**9, 3)]
    assert recording.notes == [
        "images left out for being named unlike the rest: 1, such as preview.jpg",
        "images skipped as missing or damaged: 1 of 3",
    ]


def test_ground_truth_and_odometry_are_read(tmp_path):
    for name in ("groundtruth.txt", "odometry.txt"):
        (tmp_path / name).write_text("1.0 0 0 1 0 0 0 1\n1.1 2 0 1 0 0 0 1\n")
    recording = open_recording(filled(tmp_path, ["1.0.png", "1.1.png"]))
    assert recording.has_odometry
    assert recording.ground_truth.positions[:, 0].tolist() == [0, 2]


def test_two_series_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"several series.*left1\.png and right1\.png"):
        open_recording(filled(tmp_path, ["left1.png", "left2.png", "right1.png", "right2.png"]))


def test_no_calibration_is_an_error_of_its_own(tmp_path):
    (filled(tmp_path, ["1.png"]) / "camera.yaml").unlink()
    with pytest.raises(NoCalibrationError, match="--calib"):
        open_recording(tmp_path)


@pytest.mark.parametrize("rate", [-1, 1e-12, 1e12, "nan"])
def test_an_impossible_rate_is_refused(rate):
    with pytest.raises(InputError, match="frame_rate"):
        checked(InputSettings, {"frame_rate": rate})
