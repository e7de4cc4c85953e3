"""Growing the cells that are static in the image into the whole region of their object."""

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel

MIN_AREA = 0.01
"""The share of the image that a region must cover."""
MAX_REACH = 0.4
"""Widest untextured gap that is filled, as a share of the image's side."""
DEPTH_JUMP = 1.3
"""Neighbouring cells whose depths differ by this factor lie on different objects."""
MIN_OUTLINE = 0.75
"""Least share of an occluder's outline, within the image, that is a depth jump or has no
reading."""
SQUARE = np.ones((3, 3), np.uint8)


def is_behind(depth: Array) -> Array:
    """Whether a cell has a reading, and lies on the far side of a jump in depth."""
    return (depth < np.inf) & (depth / DEPTH_JUMP > cv2.erode(depth, SQUARE))


def occluders(depth: Array, limit: float) -> Array:
    """Labels, from 1, of the objects nearer than `limit` (m) that depth jumps surround.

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
    """Morphological closing: fills gaps of up to `2 * reach` cells."""
    padded = cv2.copyMakeBorder(cells.view(np.uint8), *(reach,) * 4, cv2.BORDER_REPLICATE)
    padded = cv2.morphologyEx(padded, cv2.MORPH_CLOSE, SQUARE, iterations=reach)
    return padded[reach:-reach, reach:-reach] > 0


def parts_of(cells: Array) -> tuple[int, Array]:
    """Number of labels, and each cell's connected component (from 1; 0 outside `cells`)."""
    return cv2.connectedComponents(cells.view(np.uint8))


def parts_with(cells: Array, marks: Array, least: float) -> Array:
    """The connected components of `cells` that contain at least `least` of the `marks`."""
    count, labels = parts_of(cells)
    return (np.bincount(labels[marks & cells], minlength=count) >= least)[labels]
