"""The printed board: its settings and its geometry.

The board's frame has its origin at the centre of the pattern, x to the right of the print, y
towards its top, and z out of the printed face.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field, field_validator

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.settings import Settings
from plumbline_slam.geometry import se3

MIN_CORNERS, MAX_CORNERS = 3, 40
"""Bounds on the number of inner corners along a side. Marker families cover no larger board."""
MAX_SQUARE = 1.0
"""Metres. A larger number is meant as millimetres or centimetres."""

Dictionary = Literal["4x4", "5x5", "6x6", "7x7", "original"]


class BoardSettings(Settings):
    """The printed board, which users type as `board.*`."""

    columns: int = Field(default=9, ge=MIN_CORNERS, le=MAX_CORNERS)
    """Inner corners along a row: one fewer than the squares."""
    rows: int = Field(default=6, ge=MIN_CORNERS, le=MAX_CORNERS)
    """Inner corners along a column: one fewer than the squares."""
    square: float = Field(default=0.025, ge=0.001)
    """The side of a square in metres, as measured on the print."""
    pattern: Literal["chessboard", "charuco"] = "chessboard"
    """A plain board must be seen whole. A ChArUco board has markers, and may be partly hidden."""
    dictionary: Dictionary = "4x4"
    """ChArUco: the family of markers. OpenCV's DICT_5X5_50 to DICT_5X5_1000 are all 5x5."""
    marker_share: float = Field(default=0.7, ge=0.4, le=0.9)
    """ChArUco: the side of a marker over that of a square."""
    legacy_layout: bool = False
    """ChArUco: whether it was drawn as before OpenCV 4.6, with the bottom left square black."""

    @field_validator("square")
    @classmethod
    def _in_metres(cls, square: float) -> float:
        if square > MAX_SQUARE:
            raise ValueError("give the side in metres: 25 mm is 0.025")
        return square


class Corners(NamedTuple):
    """The inner corners that one image shows."""

    indices: Array
    """Into `corners(board)`."""
    pixels: Array
    """Nx2, in the raw (distorted) image."""


def corners(board: BoardSettings) -> Array:
    """The inner corners (Nx3), row by row from the top left of the print."""
    rows, columns = np.indices((board.rows, board.columns)).reshape(2, -1)
    return on_board(board, np.column_stack([columns, rows]) + 1.0)


def outline(board: BoardSettings) -> Array:
    """The outer edge of the squares (4x3), clockwise from the top left of the print."""
    right, bottom = board.columns + 1, board.rows + 1
    return on_board(board, np.array([[0, 0], [right, 0], [right, bottom], [0, bottom]]))


def on_board(board: BoardSettings, places: Array) -> Array:
    """Board points (Nx3) of `places` (Nx2), given in squares right of and below the top left."""
    centre = np.array([board.columns + 1, board.rows + 1]) / 2
    flat = (places - centre) * (board.square, -board.square)
    return np.column_stack([flat, np.zeros(len(flat))])


def dark_squares(board: BoardSettings) -> Array:
    """Which squares are black, in rows from the top of the print."""
    rows, columns = np.indices((board.rows + 1, board.columns + 1))
    black_row = board.rows if board.pattern == "charuco" and board.legacy_layout else 0
    return (rows + columns - black_row) % 2 == 0


def marker_squares(board: BoardSettings) -> Array:
    """ChArUco: the column and row (Nx2) of the white square that holds each marker, by its id."""
    return np.argwhere(~dark_squares(board))[:, ::-1]


def symmetries(board: BoardSettings) -> Array:
    """The turns about z (Sx4x4) after which the pattern looks the same, the identity first."""
    dark = dark_squares(board)
    quarters = range(1 if board.pattern == "charuco" else 4)
    same = [turn for turn in quarters if np.array_equal(np.rot90(dark, turn), dark)]
    return se3.from_vector(np.outer(same, [0, 0, 0, 0, 0, math.pi / 2])).round() + 0.0
