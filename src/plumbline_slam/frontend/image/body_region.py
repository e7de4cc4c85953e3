"""From the cells that stay put in the image to the whole region of the thing that they are on."""

import cv2
import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.kernels import kernel

MIN_AREA = 0.01
"""The share of the image that a region must cover."""
MAX_REACH = 0.4
"""The widest plain stretch that is filled in, as a share of the image's side."""
DEPTH_JUMP = 1.3
"""Neighbouring cells whose depths differ by this factor lie on different things."""
MIN_OUTLINE = 0.75
"""The share of an occluder's outline, within the image, that is such a jump or has no reading."""
SQUARE = np.ones((3, 3), np.uint8)


def is_behind(depth: Array) -> Array:
    """Whether a cell has a reading, and lies on the far side of a jump in depth."""
    return (depth < np.inf) & (depth / DEPTH_JUMP > cv2.erode(depth, SQUARE))


def occluders(depth: Array, limit: float) -> Array:
    """Labels, from 1, of the things nearer than `limit` that stand out from all round them.

    A floor or a wall does not: it runs on into the distance.
    """
    is_near = (depth < limit) & ~is_behind(depth)
    count, labels = cv2.connectedComponents(is_near.view(np.uint8), connectivity=4)
    return _outlined(labels, count, depth)


@kernel
def _outlined(labels: Array, count: int, depth: Array) -> Array:
    rows, columns = labels.shape
    outline, jumps = np.zeros(count), np.zeros(count)
    for row in range(rows):
        for column in range(columns):
            label = labels[row, column]
            for v, u in (
                (row - 1, column),
                (row + 1, column),
                (row, column - 1),
                (row, column + 1),
            ):
                if label and 0 <= v < rows and 0 <= u < columns and labels[v, u] != label:
                    outline[label] += 1
                    jumps[label] += depth[v, u] > DEPTH_JUMP * depth[row, column]
    for row in range(rows):
        for column in range(columns):
            label = labels[row, column]
            labels[row, column] *= jumps[label] > MIN_OUTLINE * outline[label]
    return labels


def grown(seeds: Array, is_open: Array) -> Array:
    """The seeds, and the open cells between two of them, or between one and the image's border."""
    return _filled(seeds, is_open) | _filled(seeds.T.copy(), is_open.T.copy()).T


@kernel
def _filled(seeds: Array, is_open: Array) -> Array:
    filled, width = seeds.copy(), seeds.shape[1]
    for row in range(len(seeds)):
        start, is_from_seed = 0, False
        for column in range(width + 1):
            is_seed = column < width and seeds[row, column]
            if is_seed or column == width:
                if start >= 0 and (is_seed or is_from_seed) and column - start <= MAX_REACH * width:
                    filled[row, start:column] = True
                start, is_from_seed = column + 1, True
            elif not is_open[row, column]:
                start = -1
    return filled


def closed(cells: Array, reach: int) -> Array:
    """With gaps of up to twice so many cells filled."""
    padded = cv2.copyMakeBorder(cells.view(np.uint8), *(reach,) * 4, cv2.BORDER_REPLICATE)
    padded = cv2.morphologyEx(padded, cv2.MORPH_CLOSE, SQUARE, iterations=reach)
    return padded[reach:-reach, reach:-reach] > 0


def parts_of(cells: Array) -> tuple[int, Array]:
    """How many labels there are, and each cell's: from 1 for the connected parts."""
    return cv2.connectedComponents(cells.view(np.uint8))


def parts_with(cells: Array, marks: Array, least: float) -> Array:
    """The connected parts of `cells` that hold at least so many of the marks."""
    count, labels = parts_of(cells)
    return (np.bincount(labels[marks & cells], minlength=count) >= least)[labels]
