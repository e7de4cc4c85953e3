"""Finding the corners of a plain chessboard in an image, and telling which is which.

A grid grown from saddles is quicker than OpenCV's detectors where there is no board, and gives the
size of whatever board there is.
"""

from collections.abc import Iterator

import cv2
import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.vision.board import BoardSettings, Corners
from plumbline_slam.vision.lattice import find_lattices
from plumbline_slam.vision.saddles import find_saddles, refined

MIN_LEVEL_SIDE = 100
"""Pixels: no image is reduced to a shorter side than this."""
MIN_FOUND_SHARE = 0.9
"""Of a board's corners. Glare or a finger may take the rest."""
MIN_ALTERNATION = 0.95
"""The share of adjoining squares that must differ in the way that their places say."""
BEYOND_EDGE = 1.25
"""Squares from the outermost corners to where a larger board would show its next row."""
MARGIN_DEPTHS = (0.5, 0.7, 0.9, 1.1, BEYOND_EDGE)
"""Where the white margin is looked for, likewise: the outer squares may have been trimmed."""


def find_plain(grey: Array, board: BoardSettings, box: tuple[slice, slice]) -> Corners | None:
    """The board's corners, if it lies within the rows and columns of `box`."""
    for grid in _grids(grey, box):
        if sorted(grid.shape[:2]) != sorted((board.rows, board.columns)):
            continue
        filled = _filled(grid)
        if filled is None or not _is_whole_board(grey, filled):
            continue
        turn = _upright_turn(grey, filled, board)
        pixels = np.rot90(grid, turn).reshape(-1, 2)
        indices = np.flatnonzero(np.isfinite(pixels[:, 0]))
        return Corners(indices, refined(grey, pixels[indices], _narrowest_square(filled)))
    return None


def plain_sizes(grey: Array) -> set[tuple[int, int]]:
    """The inner corners of each whole board in the image, the longer side first."""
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
    signed = shades * _chequer(shades) * _first_sign(shades)
    steps = np.append(signed[1:] + signed[:-1], signed[:, 1:] + signed[:, :-1])
    if np.mean(steps > 0) < MIN_ALTERNATION:
        return False
    return all(_ends_at_top(grey, np.rot90(grid, n), np.rot90(shades, n)) for n in range(4))


def _ends_at_top(grey: Array, grid: Array, shades: Array) -> bool:
    """Whether a margin follows the first row of squares, and not more squares or a dark cover."""
    edge, inner = (grid[:2, 1:] + grid[:2, :-1]) / 2
    samples = _sampled(grey, edge + np.multiply.outer(MARGIN_DEPTHS, edge - inner))
    # A larger board's next row of squares would repeat the one inside the outermost corners.
    inside, beyond = np.diff(shades[0]), np.diff(samples[-1])
    is_seen = np.isfinite(beyond)
    if not is_seen.any():
        return False
    goes_on = beyond[is_seen] @ inside[is_seen] > 0.5 * inside[is_seen] @ inside[is_seen]
    brightest = samples.max(axis=0)
    is_white = np.minimum(brightest[1:], brightest[:-1]) > (shades[0, 1:] + shades[0, :-1]) / 2
    return not goes_on and is_white[is_seen].mean() >= 0.5


def _upright_turn(grey: Array, grid: Array, board: BoardSettings) -> int:
    """The quarter turns that bring the print's top left corner first.

    That is beside a black square if the board has such a corner. Where the colours leave a choice,
    the print is taken to be as upright in the image as it can be.
    """
    shades = _shades(grey, grid)

    def merit(turn: int) -> tuple[bool, float]:
        row = np.rot90(grid, turn)[0]
        return _first_sign(np.rot90(shades, turn)) < 0, row[-1, 0] - row[0, 0]

    fitting = (n for n in range(4) if np.rot90(grid, n).shape[:2] == (board.rows, board.columns))
    return max(fitting, key=merit)


def _shades(grey: Array, grid: Array) -> Array:
    """The brightness of each square that has four inner corners."""
    return _sampled(grey, (grid[1:, 1:] + grid[1:, :-1] + grid[:-1, 1:] + grid[:-1, :-1]) / 4)


def _chequer(shades: Array) -> Array:
    return 1 - 2 * (np.add.outer(*map(np.arange, shades.shape)) % 2)


def _first_sign(shades: Array) -> float:
    """1 if the first square is of the white ones, and -1 if of the black."""
    return float(np.sign(np.sum((shades - shades.mean()) * _chequer(shades))))


def _sampled(grey: Array, pixels: Array) -> Array:
    """The brightness at each pixel (...x2), or NaN outside the image."""
    x, y = np.rint(pixels[..., 0]).astype(int), np.rint(pixels[..., 1]).astype(int)
    is_inside = (x >= 0) & (x < grey.shape[1]) & (y >= 0) & (y < grey.shape[0])
    return np.where(is_inside, grey[y * is_inside, x * is_inside], np.nan)


def _narrowest_square(grid: Array) -> float:
    """The least distance in pixels between opposite sides of a square."""
    across, down = np.diff(grid, axis=1)[1:], np.diff(grid, axis=0)[:, 1:]
    areas = np.abs(across[..., 0] * down[..., 1] - across[..., 1] * down[..., 0])
    return float(np.min(areas / np.linalg.norm([across, down], axis=-1).max(axis=0)))
