"""Looking for the board in an image, and saying what was seen in its place."""

from typing import get_args

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.vision.board import BoardSettings, Corners, Dictionary, corners
from plumbline_slam.vision.board_pose import Sighting, locate
from plumbline_slam.vision.charuco import find_charuco
from plumbline_slam.vision.markers import can_read_markers, find_markers
from plumbline_slam.vision.plain_board import find_plain, plain_sizes

__all__ = ["BoardFinder", "Sighting", "not_found_text", "other_boards"]

PADDING_SHARE, PADDING_PIXELS = 0.15, 16
"""The box round the expected board grows on each side by this share of its size, and these."""


class BoardFinder:
    """Finds one board in raw, full-size, uint8 grey images."""

    def __init__(self, board: BoardSettings) -> None:
        self.board = board
        self._points = corners(board)

    def find(self, grey: Array, camera: Camera, near: Array | None = None) -> Sighting | None:
        """The camera's pose. With `near` (Nx2 raw pixels), only a box round those is searched."""
        seen = self.find_corners(grey, near)
        return None if seen is None else locate(self._points[seen.indices], seen.pixels, camera)

    def find_corners(self, grey: Array, near: Array | None = None) -> Corners | None:
        """The board's corners, for which no calibration is needed."""
        box = _box(grey, near)
        if min(grey[box].shape) < PADDING_PIXELS:
            return None
        search = find_charuco if self.board.pattern == "charuco" else find_plain
        return search(grey, self.board, box)


def _box(grey: Array, near: Array | None) -> tuple[slice, slice]:
    if near is None or not len(near) or not np.isfinite(near).all():
        return np.s_[0:, 0:]
    low, high = near.min(axis=0), near.max(axis=0)
    padding = PADDING_SHARE * np.max(high - low) + PADDING_PIXELS
    limits = np.clip([low - padding, high + padding], 0, grey.shape[::-1]).astype(int)
    (left, top), (right, bottom) = limits.tolist()
    return np.s_[top:bottom, left:right]


def other_boards(grey: Array, board: BoardSettings) -> set[str]:
    """Descriptions of the boards in the image that are not `board`."""
    sizes = plain_sizes(grey)
    if board.pattern == "chessboard":
        sizes.discard((max(board.columns, board.rows), min(board.columns, board.rows)))
    return {f"{columns}x{rows}" for columns, rows in sizes}


def not_found_text(board: BoardSettings, others: set[str]) -> str:
    """Why there is no sighting, and the cure. `others` are from `other_boards`."""
    return (
        f"no board of {board.columns}x{board.rows} inner corners was found; "
        f"seen: {', '.join(sorted(others)) or 'none'}. Counting squares instead of inner corners "
        "is the usual mistake: --set board.columns=N --set board.rows=N"
    )
