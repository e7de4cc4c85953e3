"""Where the board is looked for."""

import numpy as np
import pytest

from plumbline_slam.frontend.board.pattern import corners
from plumbline_slam.frontend.board.pose import through_lens
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.modes.chessboard.messages import BoardPrediction
from plumbline_slam.modes.chessboard.search_gate import EVERYWHERE, expected_pixels
from plumbline_slam.modes.chessboard.settings import PlacedBoard

CAMERA = Camera(640, 480, 400.0, 400.0, 320.0, 240.0, (-0.25, 0.05, 0.0, 0.0, 0.0))
BOARD = PlacedBoard(square=0.04)


def pose(distance, degrees):
    above = se3.from_vector(np.array([0, 0, distance, np.pi, 0, 0]))
    return above @ se3.from_vector(np.radians([0, 0, 0, 0, degrees, 0]))


def expected(distance=1.0, degrees=0.0, drift=(0.0, 0.0), turning=0.0, board=BOARD):
    velocity = np.radians([0, 0, 0, 0, turning, 0])
    prediction = BoardPrediction(0, pose(distance, degrees), np.eye(4), velocity, np.array(drift))
    return expected_pixels(board, CAMERA, prediction, 100_000_000)


@pytest.mark.parametrize("degrees", [0, 20, -34])
def test_the_box_holds_the_board_as_the_lens_shows_it(degrees):
    true = through_lens(se3.apply(se3.invert(pose(1.0, degrees)), corners(BOARD)), CAMERA)[0]
    near = expected(degrees=degrees)
    assert (near.min(axis=0) < true.min(axis=0)).all()
    assert (near.max(axis=0) > true.max(axis=0)).all()
    assert np.ptp(near, axis=0).prod() < 0.15 * 640 * 480


@pytest.mark.parametrize("place", [{"distance": 3.2}, {"degrees": 60}, {"degrees": 180}])
def test_no_search_where_it_cannot_be_found(place):
    assert expected(**place) is None


def test_drift_speed_and_loss_widen_the_search():
    assert expected(distance=3.2, drift=(0.3, 0.0)) is not None
    assert expected(degrees=60, drift=(0.0, np.radians(25))) is not None
    assert expected(degrees=60, turning=-300) is not None
    assert expected(distance=9, degrees=180, drift=(np.inf, np.inf)) is EVERYWHERE


def test_part_of_a_charuco_board_is_enough():
    assert expected(degrees=48) is None
    assert expected(degrees=48, board=PlacedBoard(square=0.04, pattern="charuco")) is not None
