from dataclasses import replace

import cv2
import numpy as np
import pytest
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore

from board_scenes import CAMERA, charuco_print, looking, photograph, plain_print
from plumbline_slam.cli.self_calibration import calibrate_from_board
from plumbline_slam.core.errors import InputError
from plumbline_slam.frontend.board.pattern import BoardSettings
from plumbline_slam.frontend.board.search import BoardFinder
from plumbline_slam.frontend.board.views import varied, view_of
from plumbline_slam.io.calibration.file import read_calibration
from plumbline_slam.io.recording import InputSettings, NoCalibrationError, open_recording

PLAIN = BoardSettings()
BARREL = replace(CAMERA, distortion=(-0.12, 0, 0, 0, 0))
VARIED = [
    looking(0.45, (35 * np.cos(turn), 35 * np.sin(turn)), 10 * turn, (0.1 * np.cos(turn), 0.04 * y))
    for turn, y in zip(range(8), [1, -1] * 4, strict=True)
]


@pytest.fixture(scope="module")
def images():
    return [photograph(plain_print(), pose, BARREL, seed) for seed, pose in enumerate(VARIED)]


def as_folder(path, images):
    path.mkdir()
    for number, image in enumerate(images):
        cv2.imwrite(str(path / f"{number}.pgm"), image)
    return path


def as_video(path, images):
    path = path.with_suffix(".avi")
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*"MJPG"), 30, (640, 480))
    for image in images:
        writer.write(cv2.cvtColor(image, cv2.COLOR_GRAY2BGR))
    writer.release()
    return path


def as_bag(path, images):
    store, kind = get_typestore(Stores.ROS2_JAZZY), "sensor_msgs/msg/Image"
    with Writer(path, version=8) as writer:
        topic = writer.add_connection("/image", kind, typestore=store)
        for second, image in enumerate(images, start=1):
            time = store.types["builtin_interfaces/msg/Time"](second, 0)
            header = store.types["std_msgs/msg/Header"](time, "optical")
            message = store.types[kind](header, 480, 640, "mono8", 0, 640, image.ravel())
            writer.write(topic, second * 10**9, store.serialize_cdr(message, kind))
    return path


def calibrated(path, board=PLAIN):
    return calibrate_from_board(path, InputSettings(), board, path.parent / "out")


def assert_near(found, truth):
    np.testing.assert_allclose(found.intrinsics[:2], truth.intrinsics[:2], rtol=0.005)
    np.testing.assert_allclose(found.intrinsics[2:], truth.intrinsics[2:], atol=2)
    np.testing.assert_allclose(found.distortion or 0, truth.distortion or 0, atol=0.01)


@pytest.mark.parametrize("store", [as_folder, as_video, as_bag])
def test_a_recording_without_calibration_gets_one_that_opens_it(tmp_path, capsys, images, store):
    path = store(tmp_path / "in", images)
    with pytest.raises(NoCalibrationError):
        open_recording(path)
    file = calibrated(path)
    assert file == tmp_path / "out" / "camera.yaml"
    assert_near(open_recording(path, calibration=file).camera, BARREL)
    assert f"--calib {file}" in capsys.readouterr().err


def test_a_partly_hidden_charuco_board_shows_an_ideal_lens(tmp_path):
    sheet = charuco_print()
    sheet[:200, :250] = 90
    path = as_folder(tmp_path / "in", [photograph(sheet, pose) for pose in VARIED])
    assert_near(read_calibration(calibrated(path, BoardSettings(pattern="charuco"))), CAMERA)


def test_bad_images_do_no_harm_and_an_earlier_file_is_kept(tmp_path, images):
    rows, columns = np.indices((480, 640), np.float32)
    steady = photograph(plain_print(), looking(), BARREL)
    shaken = cv2.remap(steady, columns + 3 * np.sin(rows / 25), rows, cv2.INTER_LINEAR)
    path = as_folder(tmp_path / "in", [cv2.pyrDown(images[0]), *images, shaken])
    (path / "99.pgm").write_bytes(b"")
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "camera.yaml").write_text("mine")
    assert_near(read_calibration(calibrated(path)), BARREL)
    assert (tmp_path / "out" / "camera.1.yaml").read_text() == "mine"


def test_of_like_views_the_sharpest_is_chosen(images):
    finder = BoardFinder(PLAIN)
    blurred = [cv2.blur(image, (5, 1)) for image in images[:3]]
    views = [view_of(each, finder.find_corners(each), PLAIN) for each in [*blurred, *images[:3]]]
    assert [id(view) for view in varied(views)] == [id(view) for view in views[3:]]


@pytest.mark.parametrize(
    "poses",
    [
        [looking()] * 5,
        [looking(0.45 + 0.03 * n, (0, 0), 15 * n, (0.03 * n - 0.1, 0)) for n in range(7)],
        [looking(1.1, (12, 0), aside=(0.03 * n, 0)) for n in range(5)],
    ],
    ids=["still", "always face on", "far"],
)
def test_views_that_vary_too_little_are_refused(tmp_path, poses):
    views = [photograph(plain_print(), pose, seed=seed) for seed, pose in enumerate(poses)]
    with pytest.raises(InputError, match=r"vary too little.*focal length.*tilted"):
        calibrated(as_folder(tmp_path / "in", views))
    assert not (tmp_path / "out").exists()


def test_the_board_that_was_seen_instead_is_named(tmp_path, images):
    with pytest.raises(InputError, match=r"no board of 10x7.*seen: 9x6"):
        calibrated(as_folder(tmp_path / "in", images[:2]), BoardSettings(columns=10, rows=7))


def test_unreadable_images_are_not_blamed_on_the_board(tmp_path):
    (as_folder(tmp_path / "in", []) / "1.png").write_bytes(b"")
    with pytest.raises(InputError, match="none of the images"):
        calibrated(tmp_path / "in")


@pytest.mark.slow
def test_real_frames_give_the_published_camera(tmp_path, public_data):
    folder = public_data / "uzh_chessboard"
    file = calibrate_from_board(folder, InputSettings(), BoardSettings(square=0.04), tmp_path)
    found, published = read_calibration(file), read_calibration(folder / "camera.yaml")
    np.testing.assert_allclose(found.intrinsics[:2], published.intrinsics[:2], rtol=0.005)
    np.testing.assert_allclose(found.intrinsics[2:], published.intrinsics[2:], atol=6)
    # The distortion can be undone out to the image's corners.
    radii, (k1, k2, _, _, k3) = np.linspace(0, 1.5), found.distortion
    bent = radii * np.polyval([k3, k2, k1, 1], radii**2)
    assert np.all(np.diff(bent) > 0)
    assert bent[-1] > np.hypot(found.width - found.cx, found.cy) / found.fx
