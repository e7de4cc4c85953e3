"""Detecting the board in an image, and reporting which other boards were seen instead."""

from typing import get_args

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.board.charuco import charuco_layout, find_charuco
from plumbline_slam.frontend.board.markers import can_read_markers
from plumbline_slam.frontend.board.pattern import BoardSettings, Corners, Dictionary, corners
from plumbline_slam.frontend.board.plain_board import find_plain, plain_sizes
from plumbline_slam.frontend.board.pose import BoardDetection, locate
from plumbline_slam.geometry.camera import Camera

PADDING_SHARE, PADDING_PIXELS = 0.15, 16
"""Padding on each side of the expected board's box: a share of its size, plus pixels."""


class BoardFinder:
    """Finds one board in raw, full-size, uint8 grey images."""

    def __init__(self, board: BoardSettings) -> None:
        self.board = board
        self._points = corners(board)

    def find(self, grey: Array, camera: Camera, near: Array | None = None) -> BoardDetection | None:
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
    families = get_args(Dictionary) if can_read_markers() else ()
    layouts = (charuco_layout(grey, family) for family in families)
    if layout := next(filter(None, layouts), None):
        return set() if BoardFinder(board).find_corners(grey) else {_charuco_text(layout)}
    sizes = plain_sizes(grey)
    if board.pattern == "charuco":
        return {f"{columns}x{rows} (board.pattern=chessboard)" for columns, rows in sizes}
    sizes.discard((max(board.columns, board.rows), min(board.columns, board.rows)))
    return {f"{columns}x{rows}" for columns, rows in sizes}


def _charuco_text(seen: BoardSettings) -> str:
    names = ["pattern", "dictionary", "columns", *["legacy_layout"] * seen.legacy_layout]
    values = " ".join(f"board.{name}={str(getattr(seen, name)).lower()}" for name in names)
    return f"a ChArUco board ({values})"


def not_found_text(board: BoardSettings, others: set[str]) -> str:
    """Why there is no detection, and the cure. `others` are from `other_boards`."""
    kind = "ChArUco board" if board.pattern == "charuco" else "board"
    missing = f"no {kind} of {board.columns}x{board.rows} inner corners was found"
    fewer = board.columns - 1, board.rows - 1
    columns, rows = fewer if f"{max(fewer)}x{min(fewer)}" in others else ("N", "N")
    cure = (
        "Counting squares instead of inner corners is the usual mistake: "
        f"--set board.columns={columns} --set board.rows={rows}"
    )
    if not others:
        return (
            f"{missing}, nor any other. Film the whole board with its white margin, near and in "
            f"focus; `plumbline board` writes one to print. {cure}"
        )
    return f"{missing}; seen: {', '.join(sorted(others))}. {cure}"
