"""Finding the corners of a plain chessboard in an image, and telling which is which.

A grid grown from saddles is quicker than OpenCV's detectors where there is no board, and gives the
size of whatever board there is.
"""

import math
from collections.abc import Iterator
from functools import cache

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.board.lattice import find_lattices
from plumbline_slam.frontend.board.pattern import BoardSettings, Corners
from plumbline_slam.frontend.board.saddles import find_saddles, refined

MIN_LEVEL_SIDE = 100
"""Pixels: no image is reduced to a shorter side than this."""
MIN_FOUND_SHARE = 0.9
"""Least share of a board's corners that must be found. Glare or a finger may hide the rest."""
MIN_ALTERNATION = 0.95
"""Least share of adjoining squares whose brightness must alternate as on a chessboard."""
MARGIN_DEPTHS = (0.5, 0.7, 0.9, 1.1, 1.25)
"""Squares from the outermost corners at which the white margin is sought, as outer squares may be
trimmed. At the last, a larger board would show its next row."""


def find_plain(grey: Array, board: BoardSettings, box: tuple[slice, slice]) -> Corners | None:
    """The board's corners, if it lies within the rows and columns of `box`."""
    grey = np.require(grey, requirements=["C", "W"])  # Another layout would recompile the kernels.
    for grid in _grids(grey, box):
        if sorted(grid.shape[:2]) != sorted((board.rows, board.columns)):
            continue
        filled = _filled(grid)
        if filled is None or not _is_whole_board(grey, filled):
            continue
        turn = _upright_turn(grey, filled, board)
        pixels = _turns(grid)[turn].reshape(-1, 2)
        indices = np.flatnonzero(np.isfinite(pixels[:, 0]))
        return Corners(indices, refined(grey, pixels[indices], _narrowest_square(filled)))
    return None


def plain_sizes(grey: Array) -> set[tuple[int, int]]:
    """The inner corners of each whole board in the image, the longer side first."""
    grey = np.require(grey, requirements=["C", "W"])
    filled = (_filled(grid) for grid in _grids(grey, np.s_[0:, 0:]))
    shapes = (grid.shape[:2] for grid in filled if grid is not None and _is_whole_board(grey, grid))
    return {(max(shape), min(shape)) for shape in shapes}


def _grids(grey: Array, box: tuple[slice, slice]) -> Iterator[Array]:
    """Lattices in the pixels of `grey`. Reduced images come first: they are quick, and sharper."""
    levels = [grey[box]]
    while min(levels[-1].shape) >= 2 * MIN_LEVEL_SIDE:
        levels.append(cv2.pyrDown(levels[-1]))
    for level in reversed(range(len(levels))):
        for grid in find_lattices(find_saddles(levels[level])):
            yield grid * 2**level + (box[1].start, box[0].start)


def _filled(grid: Array) -> Array | None:
    """The grid with its gaps interpolated, unless it has too many."""
    is_found = np.isfinite(grid[..., 0])
    if is_found.all():
        return grid
    if is_found.mean() < MIN_FOUND_SHARE:
        return None
    places = np.indices(is_found.shape, float).transpose(1, 2, 0)
    filled = grid.copy()
    # A lens bends the rows, so each gap is filled from the nearer half of the corners only.
    for gap in np.argwhere(~is_found):
        distances = np.linalg.norm(places[is_found] - gap, axis=1)
        near = distances <= np.median(distances)
        homography, _ = cv2.findHomography(places[is_found][near], grid[is_found][near])
        if homography is None:
            return None
        filled[tuple(gap)] = cv2.perspectiveTransform(places[tuple(gap)][None, None], homography)
    return filled


def _is_whole_board(grey: Array, grid: Array) -> bool:
    """Whether the squares alternate, and are seen to end on all four sides."""
    shades = _shades(grey, grid)
    signed = shades * _chequer(shades.shape) * _first_sign(shades)
    steps = np.append(signed[1:] + signed[:-1], signed[:, 1:] + signed[:, :-1])
    if np.count_nonzero(steps > 0) < MIN_ALTERNATION * len(steps):
        return False
    sides = zip(_turns(grid), _turns(shades), strict=True)
    return all(_ends_at_top(grey, side[:2].copy(), squares[0].copy()) for side, squares in sides)


@kernel
def _ends_at_top(grey: Array, corners: Array, shades: Array) -> bool:
    """Whether a white margin, not more squares or a dark cover, lies beyond the top row. `shades`
    are of the squares between the first two rows of `corners`."""
    beyond, brightest = np.empty(len(shades)), np.zeros(len(shades))
    for i in range(len(shades)):
        x = (corners[0, i, 0] + corners[0, i + 1, 0]) / 2
        y = (corners[0, i, 1] + corners[0, i + 1, 1]) / 2
        out_x = x - (corners[1, i, 0] + corners[1, i + 1, 0]) / 2
        out_y = y - (corners[1, i, 1] + corners[1, i + 1, 1]) / 2
        for depth in MARGIN_DEPTHS:
            beyond[i] = _sampled(grey, x + depth * out_x, y + depth * out_y)
            brightest[i] = max(brightest[i], beyond[i])
    seen, white, similarity, contrast = 0, 0, 0.0, 0.0
    for i in range(len(shades) - 1):
        inside, outside = shades[i + 1] - shades[i], beyond[i + 1] - beyond[i]
        if not math.isnan(outside):
            seen += 1
            similarity, contrast = similarity + inside * outside, contrast + inside**2
            white += min(brightest[i], brightest[i + 1]) > (shades[i] + shades[i + 1]) / 2
    # A larger board's next row of squares would repeat the one inside the outermost corners.
    goes_on = similarity > 0.5 * contrast
    return seen > 0 and not goes_on and 2 * white >= seen


def _upright_turn(grey: Array, grid: Array, board: BoardSettings) -> int:
    """The quarter turns that bring the print's top left corner first.

    That is beside a black square if the board has such a corner. Where the colours leave a choice,
    the print is taken to be as upright in the image as it can be.
    """
    grids, shades = _turns(grid), _turns(_shades(grey, grid))

    def merit(turn: int) -> tuple[bool, float]:
        return _first_sign(shades[turn]) < 0, grids[turn][0, -1, 0] - grids[turn][0, 0, 0]

    return max(
        (n for n in range(4) if grids[n].shape[:2] == (board.rows, board.columns)), key=merit
    )


def _turns(table: Array) -> tuple[Array, ...]:
    """`np.rot90` by each number of quarter turns, at a tenth of its cost."""
    swapped = table.swapaxes(0, 1)
    return table, swapped[::-1], table[::-1, ::-1], swapped[:, ::-1]


@kernel
def _shades(grey: Array, grid: Array) -> Array:
    """The brightness of each square that has four inner corners."""
    shades = np.empty((grid.shape[0] - 1, grid.shape[1] - 1))
    for i, j in np.ndindex(shades.shape):
        x = grid[i, j, 0] + grid[i, j + 1, 0] + grid[i + 1, j, 0] + grid[i + 1, j + 1, 0]
        y = grid[i, j, 1] + grid[i, j + 1, 1] + grid[i + 1, j, 1] + grid[i + 1, j + 1, 1]
        shades[i, j] = _sampled(grey, x / 4, y / 4)
    return shades


@cache
def _chequer(shape: tuple[int, ...]) -> Array:
    return 1 - 2 * (np.indices(shape).sum(axis=0) % 2)


def _first_sign(shades: Array) -> float:
    """1 if the first square is of the white ones, and -1 if of the black."""
    return float(np.sign(np.vdot(shades - shades.mean(), _chequer(shades.shape))))


@kernel
def _sampled(grey: Array, x: float, y: float) -> float:
    """The brightness at the nearest pixel, or NaN outside the image."""
    is_inside = -0.5 <= x < grey.shape[1] - 0.5 and -0.5 <= y < grey.shape[0] - 0.5
    return float(grey[int(y + 0.5), int(x + 0.5)]) if is_inside else math.nan


def _narrowest_square(grid: Array) -> float:
    """The least distance in pixels between opposite sides of a square."""
    across, down = np.diff(grid, axis=1)[1:], np.diff(grid, axis=0)[:, 1:]
    areas = np.abs(across[..., 0] * down[..., 1] - across[..., 1] * down[..., 0])
    return float(np.min(areas / np.linalg.norm([across, down], axis=-1).max(axis=0)))
