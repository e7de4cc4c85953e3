from dataclasses import replace

import cv2
import numpy as np
import pytest

from board_scenes import (
    CAMERA,
    TEXELS,
    charuco_print,
    looking,
    photograph,
    plain_print,
    pose_error,
)
from plumbline_slam.frontend.board.pattern import BoardSettings, corners, outline, symmetries
from plumbline_slam.frontend.board.pose import locate
from plumbline_slam.frontend.board.search import BoardFinder, not_found_text, other_boards
from plumbline_slam.geometry import se3
from plumbline_slam.io.recording import open_recording

PLAIN, CHARUCO = BoardSettings(), BoardSettings(pattern="charuco")


def assert_found_at(truth, image, board=PLAIN, camera=CAMERA, near=None):
    detection = BoardFinder(board).find(image, camera, near)
    metres, degrees = pose_error(detection.board_from_camera, truth)
    assert metres < 0.005 * np.linalg.norm(truth[:3, 3])
    assert degrees < 0.3


def pixels_of(points, board_from_camera):
    return CAMERA.project(se3.apply(se3.invert(board_from_camera), points))


@pytest.mark.parametrize(
    "view",
    [
        {"distance": 0.33, "tilt": (10, 10)},
        {"distance": 0.5, "tilt": (55, 0), "spin": 30},
        {"distance": 0.6, "tilt": (0, -50), "aside": (0.2, -0.1)},
        {"distance": 1.1, "tilt": (30, 25)},
    ],
)
def test_the_pose_is_that_of_the_camera(view):
    assert_found_at(looking(**view), photograph(plain_print(), looking(**view)))


def test_the_lens_is_allowed_for():
    camera, truth = replace(CAMERA, distortion=(-0.15, 0, 0, 0)), looking(aside=(0.13, 0.08))
    assert_found_at(truth, photograph(plain_print(), truth, camera), camera=camera)


@pytest.mark.parametrize("spin", [0, 80, 100, 180, 225, 270])
@pytest.mark.parametrize(("columns", "rows"), [(9, 6), (6, 9)])
def test_the_colours_tell_which_way_up_the_board_is(columns, rows, spin):
    board, truth = BoardSettings(columns=columns, rows=rows), looking(spin=spin)
    assert len(symmetries(board)) == 1
    assert_found_at(truth, photograph(plain_print(columns, rows), truth), board)


@pytest.mark.parametrize("spin", [10, 100, 190])
@pytest.mark.parametrize(("columns", "rows", "alike"), [(8, 6, 2), (7, 5, 2), (6, 6, 4), (5, 5, 2)])
def test_a_symmetric_board_is_found_up_to_its_symmetries(columns, rows, alike, spin):
    board, truth = BoardSettings(columns=columns, rows=rows), looking(spin=spin)
    detection = BoardFinder(board).find(photograph(plain_print(columns, rows), truth), CAMERA)
    errors = [pose_error(turn @ detection.board_from_camera, truth) for turn in symmetries(board)]
    assert len(errors) == alike
    assert min(errors) < (0.003, 0.3)


@pytest.mark.parametrize(("columns", "rows"), [(10, 6), (9, 7), (11, 8), (8, 6)])
def test_a_board_of_another_size_is_named_and_not_taken(columns, rows):
    image = photograph(plain_print(columns, rows), looking(0.6))
    assert BoardFinder(PLAIN).find_corners(image) is None
    assert other_boards(image, PLAIN) == {f"{columns}x{rows}"}


def test_no_part_of_a_bigger_board_is_taken_wherever_the_image_or_the_search_ends():
    truth = looking(tilt=(0, 0))
    image, finder = photograph(plain_print(12, 6), truth), BoardFinder(PLAIN)
    pixels = pixels_of(corners(BoardSettings(columns=12)), truth).reshape(6, 12, 2)
    for right in range(int(pixels[0, 8, 0]), int(pixels[0, 10, 0]), 3):
        assert finder.find_corners(image[:, :right]) is None
    for last in range(5, 10):
        assert finder.find_corners(image, pixels[:, :last].reshape(-1, 2)) is None


def test_a_bigger_board_under_a_dark_cover_is_not_taken():
    sheet = plain_print(11, 6)
    sheet[:, round(10.6 * TEXELS) :] = 40
    assert BoardFinder(PLAIN).find_corners(photograph(sheet, looking())) is None


def test_glare_on_one_corner_does_no_harm():
    sheet = cv2.circle(plain_print(), (5 * TEXELS, 4 * TEXELS), TEXELS // 3, 255, -1)
    assert_found_at(looking(), photograph(sheet, looking()))


def test_only_the_expected_place_is_searched():
    truth = looking(0.9, aside=(0.25, 0.1))
    image, expected = photograph(plain_print(), truth), pixels_of(outline(PLAIN), truth)
    assert_found_at(truth, image, near=expected + 15)
    for shift in (-300, 5000):
        assert BoardFinder(PLAIN).find(image, CAMERA, expected + shift) is None


@pytest.mark.parametrize("spin", [0, 180])
@pytest.mark.parametrize("hidden", [np.s_[:0], np.s_[:, : 6 * TEXELS], np.s_[5 * TEXELS :]])
def test_a_charuco_board_may_be_partly_hidden(hidden, spin):
    sheet, truth = charuco_print(), looking(0.38, (30, -15), spin)
    sheet[hidden] = 90
    assert_found_at(truth, photograph(sheet, truth), CHARUCO)


def test_a_charuco_board_may_reach_out_of_the_image():
    truth = looking(0.3, aside=(0.17, 0))
    image = photograph(charuco_print(), truth)
    assert len(BoardFinder(CHARUCO).find_corners(image).indices) < 40
    assert_found_at(truth, image, CHARUCO)


def test_counting_squares_gets_the_right_flags():
    board, image = BoardSettings(columns=10, rows=7), photograph(plain_print(), looking())
    text = not_found_text(board, other_boards(image, board))
    assert "no board of 10x7 inner corners was found; seen: 9x6" in text
    assert text.endswith("--set board.columns=9 --set board.rows=6")


@pytest.mark.parametrize(
    ("board", "dictionary", "family"),
    [
        (BoardSettings(columns=7), "DICT_4X4_50", "4x4"),
        (CHARUCO, "DICT_5X5_100", "5x5"),
        (BoardSettings(pattern="charuco", columns=10, rows=7), "DICT_4X4_50", "4x4"),
    ],
)
def test_another_charuco_board_is_described(board, dictionary, family):
    image = photograph(charuco_print(dictionary=dictionary), looking(0.38))
    assert BoardFinder(board).find(image, CAMERA) is None
    assert other_boards(image, board) == {
        f"a ChArUco board (board.pattern=charuco board.dictionary={family} board.columns=9)"
    }


def test_the_wanted_board_is_no_other_board():
    plain, charuco = (photograph(draw(), looking(0.38)) for draw in (plain_print, charuco_print))
    assert other_boards(plain, PLAIN) == other_boards(charuco, CHARUCO) == set()
    assert other_boards(plain, CHARUCO) == {"9x6 (board.pattern=chessboard)"}


def clutter(kind):
    rng = np.random.default_rng(0)
    if kind == "noise":
        return cv2.GaussianBlur(rng.integers(0, 256, (480, 640), np.uint8), (0, 0), 1.5)
    if kind == "blocks":
        return np.kron(rng.integers(0, 2, (24, 32)) * 255, np.ones((20, 20))).astype(np.uint8)
    if kind == "chequered floor":
        return photograph(plain_print(39, 39), looking(0.4))
    return np.zeros({"black": (480, 640), "tiny": (8, 8)}[kind], np.uint8)


@pytest.mark.parametrize("kind", ["noise", "blocks", "chequered floor", "black", "tiny"])
def test_there_is_no_board_in_clutter(kind):
    image = clutter(kind)
    assert BoardFinder(PLAIN).find(image, CAMERA) is None
    assert BoardFinder(CHARUCO).find(image, CAMERA) is None
    assert other_boards(image, PLAIN) == set()


def test_the_information_matches_the_scatter_of_poses():
    truth, rng, points = looking(), np.random.default_rng(0), corners(PLAIN)
    scores = []
    for _ in range(100):
        detection = locate(points, pixels_of(points, truth) + rng.normal(0, 0.3, (54, 2)), CAMERA)
        apart = se3.to_vector(se3.invert(detection.board_from_camera) @ truth)
        scores.append(apart @ detection.information @ apart)
    assert np.mean(scores) == pytest.approx(6, rel=0.25)


def test_real_frames_give_the_published_path(public_data):
    recording = open_recording(public_data / "uzh_chessboard", duration=6.0)
    finder, found, truth = BoardFinder(BoardSettings(square=0.04)), [], []
    for frame in recording.frames():
        grey = frame.image if frame.image.ndim == 2 else frame.image[..., 1].copy()
        found.append(finder.find(grey, frame.camera).board_from_camera)
        truth.append(recording.ground_truth.at(frame.stamp, 10**8))
    # The published frame lies at the first corner, with y down the print and z into it.
    published = se3.compose(np.diag([1.0, -1, -1]), corners(finder.board)[0]) @ np.array(truth)
    errors = np.array([pose_error(*pair) for pair in zip(found, published, strict=True)])
    assert len(errors) == 90
    assert errors[:, 0].max() < 0.01
    assert errors[:, 1].max() < 1.0
