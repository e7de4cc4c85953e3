"""When and where to search for the board (Li et al., Sec. 3.3.1)."""

import math
from functools import lru_cache

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.board.pattern import corners
from plumbline_slam.frontend.board.pose import BoardDetection, flat_rays, through_lens
from plumbline_slam.frontend.board.search import BoardFinder, not_found_text, other_boards
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.modes.chessboard.messages import BoardPrediction
from plumbline_slam.modes.chessboard.settings import PlacedBoard
from plumbline_slam.sensors.motion import MAX_EXTRAPOLATION

SURVEY_PERIOD = NS_PER_SECOND // 2
"""Nanoseconds between searches for boards of other sizes, until the board is found."""
ROTATION_MARGIN = math.radians(3.0)
"""Radians by which the camera's rotation may differ from the prediction."""
MAX_BEARING_MARGIN = math.radians(45.0)
"""Uncertainty (rad) of the board's bearing above which the whole image is searched."""

EVERYWHERE = np.empty((0, 2))
_BOX = np.mgrid[0:1:3j, 0:1:3j].reshape(2, -1).T
"""9x2: corners and midpoints of a unit square, since distortion may bend its sides."""


class BoardSearchGate:
    def __init__(self, board: PlacedBoard) -> None:
        self._board, self._finder = board, BoardFinder(board)
        self.prediction: BoardPrediction | None = None
        self._first_seen: int | None = None
        self._others: set[str] = set()
        self._next_survey = 0

    @property
    def start_error(self) -> str:
        """Why the board is not found; empty once it is, perhaps before this stage restarted."""
        is_found = self._first_seen is not None or self.prediction is not None
        return "" if is_found else not_found_text(self._board, self._others)

    def detect(self, grey: Array, camera: Camera, stamp: int) -> BoardDetection | None:
        """Detect the board in the raw, distorted image `grey`, if a search is due."""
        board = self._board
        age = 0.0 if self._first_seen is None else (stamp - self._first_seen) / NS_PER_SECOND
        if 0 < board.search_time < age:
            return None
        near: Array | None = EVERYWHERE
        if board.search == "gated" and self.prediction is not None:
            near = expected_pixels(board, camera, self.prediction, stamp)
        detection = None if near is None else self._finder.find(grey, camera, near)
        if self._first_seen is None and detection is not None:
            self._first_seen = stamp
        elif self._first_seen is None and stamp >= self._next_survey:
            self._others |= other_boards(grey, board)
            self._next_survey = stamp + SURVEY_PERIOD
        return detection


def expected_pixels(
    board: PlacedBoard, camera: Camera, prediction: BoardPrediction, stamp: int
) -> Array | None:
    """Raw pixels (Nx2) bounding where the board may be; None if it cannot be in view.

    The visibility and distance tests of Li et al., eq. 18 and 19, widened by the pose uncertainty.
    """
    seconds = (stamp - prediction.stamp) / NS_PER_SECOND
    if prediction.map_from_board is None or not 0 <= seconds <= MAX_EXTRAPOLATION:
        return EVERYWHERE
    map_from_camera = prediction.map_from_camera @ se3.from_vector(seconds * prediction.velocity)
    camera_from_board = se3.invert(map_from_camera) @ prediction.map_from_board
    distance = float(np.linalg.norm(camera_from_board[:3, 3]))
    if distance > board.max_distance + prediction.drift[0]:
        return None
    margin = ROTATION_MARGIN + prediction.drift[1] + math.atan2(prediction.drift[0], distance)
    if margin > MAX_BEARING_MARGIN:
        return EVERYWHERE
    points = se3.apply(camera_from_board, _corners(board))
    angles = np.arctan2(points[:, :2], points[:, 2:])
    low, high = _field_of_view(camera)
    may_show = ((angles > low - margin) & (angles < high + margin)).all(axis=1)
    if not (may_show.any() if board.pattern == "charuco" else may_show.all()):
        return None
    # The distortion polynomial folds back outside the image, so clip rays to the field of view.
    least, most = angles.min(axis=0) - margin, angles.max(axis=0) + margin
    reach = np.tan(np.clip(least + _BOX * (most - least), low, high))
    return through_lens(np.column_stack([reach, np.ones(len(reach))]), camera)[0]


_corners = lru_cache(maxsize=1)(corners)


@lru_cache(maxsize=1)
def _field_of_view(camera: Camera) -> tuple[Array, Array]:
    """The least and the greatest angles across and down, in radians."""
    border = _BOX * (camera.width - 1, camera.height - 1)
    angles = np.arctan(flat_rays(border, camera))
    return angles.min(axis=0), angles.max(axis=0)
