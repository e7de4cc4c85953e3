"""A chessboard or a ChArUco board, printed on card. Sizes are in metres.

Every patch of ink is a face of its own, so that edges are exact from any distance. The board's
frame has its origin at the middle of the pattern, x to the right, y to the top and z out of the
print.
"""

import itertools
from typing import NamedTuple

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.sim.scene import Paint, SceneBuilder, placed

SQUARE = 0.04
"""The side of a square."""
MARGIN = 0.03
"""The white border round the pattern."""
THICKNESS = 0.003
"""Thickness of the card."""
LAYER = 1e-6
"""How far a patch lies above the one that it covers."""
MARKER_SHARE = 0.75
"""The side of a marker, as a share of a square's."""
MARKER_CELLS = 6
"""Along a marker's side: four bits and the black border."""
PAPER, INK = Paint((232.0, 234.0, 235.0)), Paint((32.0, 30.0, 30.0))
"""The paper stays short of saturation in the best light, at the default drift of exposure."""


class Pattern(NamedTuple):
    """Squares, of which the top left one is black."""

    across: int
    down: int
    markers: bool = False
    """Whether the white squares hold the markers of DICT_4X4_50, in reading order."""

    @property
    def size(self) -> Array:
        """Width and height, without the margin."""
        return SQUARE * np.array([self.across, self.down])


def add_board(scene: SceneBuilder, world_from_board: Array, pattern: Pattern) -> None:
    """The card, and the pattern on it."""
    card = world_from_board @ placed(0, 0, -LAYER - THICKNESS / 2)
    scene.add_box(card, (*(pattern.size + 2 * MARGIN), THICKNESS), PAPER)
    numbers = itertools.count()
    for row, column in np.ndindex(pattern.down, pattern.across):
        square = world_from_board @ _cell(row, column, pattern.down, pattern.across, SQUARE)
        if (row + column) % 2 == 0:
            scene.add_face(square, (SQUARE, SQUARE), INK)
        elif pattern.markers:
            _add_marker(scene, square, next(numbers))


def _add_marker(scene: SceneBuilder, world_from_marker: Array, number: int) -> None:
    side = MARKER_SHARE * SQUARE
    scene.add_face(world_from_marker, (side, side), INK)
    above, bit = world_from_marker @ placed(0, 0, LAYER), side / MARKER_CELLS
    for row, column in np.argwhere(_marker_image(number)):
        cell = above @ _cell(row, column, MARKER_CELLS, MARKER_CELLS, bit)
        scene.add_face(cell, (bit, bit), PAPER)


def _marker_image(number: int) -> Array:
    """One pixel a cell."""
    # OpenCV 4.7 renamed the function.
    name = "generateImageMarker" if hasattr(cv2.aruco, "generateImageMarker") else "drawMarker"
    dictionary = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_50)
    return np.asarray(getattr(cv2.aruco, name)(dictionary, number, MARKER_CELLS))


def _cell(row: int, column: int, rows: int, columns: int, side: float) -> Array:
    """`grid_from_cell` for a grid about its origin, whose rows count from the top."""
    return placed(side * (column - (columns - 1) / 2), side * ((rows - 1) / 2 - row), 0.0)
