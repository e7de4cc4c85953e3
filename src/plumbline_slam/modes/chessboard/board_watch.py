"""When and where to look for the board."""

import math
from functools import lru_cache

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.modes.chessboard.settings import PlacedBoard
from plumbline_slam.pipeline.direct_messages import BoardForecast
from plumbline_slam.pipeline.motion import MAX_EXTRAPOLATION
from plumbline_slam.vision.board import corners
from plumbline_slam.vision.board_pose import flat_rays, through_lens
from plumbline_slam.vision.board_search import BoardFinder, Sighting, not_found_text, other_boards

SURVEY_PERIOD = NS_PER_SECOND // 2
"""Until the board is found, boards of other sizes are looked for so often."""
JOLT = math.radians(3.0)
"""By which the camera may have turned otherwise than was forecast."""
MAX_DOUBT = math.radians(45.0)
"""If the board's direction is less sure than this, it may be anywhere."""

EVERYWHERE = np.empty((0, 2))
_BOX = np.mgrid[0:1:3j, 0:1:3j].reshape(2, -1).T
"""The corners and the middles of a unit square, whose sides a lens may bend."""


class BoardWatch:
    def __init__(self, board: PlacedBoard) -> None:
        self._board, self._finder = board, BoardFinder(board)
        self.forecast: BoardForecast | None = None
        self._first_seen: int | None = None
        self._others: set[str] = set()
        self._next_survey = 0

    @property
    def trouble(self) -> str:
        """Empty once the board has been found, perhaps by an earlier life of this stage."""
        is_found = self._first_seen is not None or self.forecast is not None
        return "" if is_found else not_found_text(self._board, self._others)

    def look(self, grey: Array, camera: Camera, stamp: int) -> Sighting | None:
        """`grey` is as the lens saw it."""
        board = self._board
        age = 0.0 if self._first_seen is None else (stamp - self._first_seen) / NS_PER_SECOND
        if 0 < board.search_time < age:
            return None
        near: Array | None = EVERYWHERE
        if board.search == "gated" and self.forecast is not None:
            near = expected_pixels(board, camera, self.forecast, stamp)
        sighting = None if near is None else self._finder.find(grey, camera, near)
        if self._first_seen is None and sighting is not None:
            self._first_seen = stamp
        elif self._first_seen is None and stamp >= self._next_survey:
            self._others |= other_boards(grey, board)
            self._next_survey = stamp + SURVEY_PERIOD
        return sighting


def expected_pixels(
    board: PlacedBoard, camera: Camera, forecast: BoardForecast, stamp: int
) -> Array | None:
    """Raw pixels (Nx2) round all places where the board may be; None if it cannot be in view."""
    seconds = (stamp - forecast.stamp) / NS_PER_SECOND
    if forecast.map_from_board is None or not 0 <= seconds <= MAX_EXTRAPOLATION:
        return EVERYWHERE
    map_from_camera = forecast.map_from_camera @ se3.from_vector(seconds * forecast.velocity)
    camera_from_board = se3.invert(map_from_camera) @ forecast.map_from_board
    distance = float(np.linalg.norm(camera_from_board[:3, 3]))
    if distance > board.max_distance + forecast.drift[0]:
        return None
    doubt = JOLT + forecast.drift[1] + math.atan2(forecast.drift[0], distance)
    if doubt > MAX_DOUBT:
        return EVERYWHERE
    points = se3.apply(camera_from_board, _corners(board))
    angles = np.arctan2(points[:, :2], points[:, 2:])
    low, high = _field_of_view(camera)
    may_show = ((angles > low - doubt) & (angles < high + doubt)).all(axis=1)
    if not (may_show.any() if board.pattern == "charuco" else may_show.all()):
        return None
    # A lens's polynomial folds back outside the image, so no ray from there may go through it.
    least, most = angles.min(axis=0) - doubt, angles.max(axis=0) + doubt
    reach = np.tan(np.clip(least + _BOX * (most - least), low, high))
    return through_lens(np.column_stack([reach, np.ones(len(reach))]), camera)[0]


_corners = lru_cache(maxsize=1)(corners)


@lru_cache(maxsize=1)
def _field_of_view(camera: Camera) -> tuple[Array, Array]:
    """The least and the greatest angles across and down, in radians."""
    border = _BOX * (camera.width - 1, camera.height - 1)
    angles = np.arctan(flat_rays(border, camera))
    return angles.min(axis=0), angles.max(axis=0)
