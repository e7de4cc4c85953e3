"""Finding the corners of a ChArUco board, which the adjacent markers identify."""

import itertools

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.board.markers import find_markers
from plumbline_slam.frontend.board.pattern import (
    MAX_CORNERS,
    MIN_CORNERS,
    BoardSettings,
    Corners,
    Dictionary,
    marker_squares,
)
from plumbline_slam.frontend.board.saddles import refined

MIN_FOUND_CORNERS = 6
"""Fewer corners leave too little redundancy to check a pose."""
MAX_RESIDUAL = 0.1
"""Largest residual, in squares, of the homography fitted to two markers' corners."""
MIN_AGREEMENT = 0.75
"""The share of diagonal neighbours that must fit. On a board of another width, half of them may."""
MAX_SHIFT = 0.2
"""Squares by which a corner may lie from where its two markers put it."""
SURVEYED_MARKERS = 250
"""Number of a family's marker ids that are searched for on a board of unknown size."""
LAYOUT_TRIALS = 20
"""RANSAC iterations per candidate layout. On the right layout, nearly all markers fit."""

_CLOCKWISE = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])


def find_charuco(grey: Array, board: BoardSettings, box: tuple[slice, slice]) -> Corners | None:
    """The corners within the rows and columns of `box` both of whose markers are seen."""
    ids, quads = find_markers(grey[box], board.dictionary, len(marker_squares(board)))
    quads += (box[1].start, box[0].start)
    guess = corners_between(ids, quads, board)
    if guess is None:
        return None
    square = np.median(np.linalg.norm(np.diff(quads, axis=1), axis=-1)) / board.marker_share
    # The markers' own edges must stay out of the window.
    pixels = refined(grey, guess.pixels, square * (1 - board.marker_share))
    is_kept = np.linalg.norm(pixels - guess.pixels, axis=1) < MAX_SHIFT * square
    rows, columns = np.divmod(guess.indices[is_kept], board.columns)
    if len(rows) < MIN_FOUND_CORNERS or np.linalg.matrix_rank(np.cov(rows, columns)) < 2:
        return None
    return Corners(guess.indices[is_kept], pixels[is_kept])


def charuco_layout(grey: Array, family: Dictionary) -> BoardSettings | None:
    """A board that has the family's markers where the image shows them.

    The result's `rows` is meaningless: markers are numbered from the top, and the last may be out
    of view.
    """
    ids, quads = find_markers(grey, family, SURVEYED_MARKERS)
    if len(ids) < MIN_FOUND_CORNERS:
        return None
    pixels = quads.mean(axis=1)
    half_side = float(np.median(np.linalg.norm(np.diff(quads, axis=1), axis=-1))) / 2

    def support(board: BoardSettings) -> int:
        """How many markers lie as on `board`. Clutter may be misread as a few more."""
        squares = marker_squares(board).astype(float)
        is_on = ids < len(squares)
        if is_on.sum() < MIN_FOUND_CORNERS:
            return 0
        _, fits = cv2.findHomography(
            squares[ids[is_on]], pixels[is_on], cv2.RANSAC, half_side, maxIters=LAYOUT_TRIALS
        )
        return 0 if fits is None else int(fits.sum())

    # The two layouts differ only where the rows of squares are even in number.
    tall = BoardSettings(pattern="charuco", dictionary=family, rows=(MAX_CORNERS - 1) | 1)
    layouts = itertools.product(range(MIN_CORNERS, MAX_CORNERS + 1), (False, True))
    boards = (tall.model_copy(update={"columns": n, "legacy_layout": old}) for n, old in layouts)
    best = max(boards, key=support)
    is_on = ids < len(marker_squares(best))
    return best if corners_between(ids[is_on], quads[is_on], best) else None


def corners_between(ids: Array, quads: Array, board: BoardSettings) -> Corners | None:
    """Where pairs of markers put the corner between them, if they lie as on this board."""
    centres = marker_squares(board)[ids] + 0.5
    places = centres[:, None] + board.marker_share * _CLOCKWISE
    offsets = centres[:, None] - centres
    pairs = np.argwhere((np.abs(offsets[..., 0]) == 1) & (offsets[..., 1] == 1))
    indices, pixels = [], []
    for pair in pairs:
        source, target = places[pair].reshape(-1, 2), quads[pair].reshape(-1, 2)
        homography, _ = cv2.findHomography(source, target)
        if homography is None:
            continue
        corner = centres[pair].mean(axis=0)
        mapped = cv2.perspectiveTransform(np.vstack([source, corner])[None], homography)[0]
        square = np.linalg.norm(np.diff(quads[pair], axis=1), axis=-1).mean() / board.marker_share
        if np.linalg.norm(mapped[:-1] - target, axis=1).max() < MAX_RESIDUAL * square:
            indices.append(int((corner[1] - 1) * board.columns + corner[0] - 1))
            pixels.append(mapped[-1])
    if len(indices) < max(MIN_FOUND_CORNERS, MIN_AGREEMENT * len(pairs)):
        return None
    return Corners(np.array(indices), np.array(pixels))
