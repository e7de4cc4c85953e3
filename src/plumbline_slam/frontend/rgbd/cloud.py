"""The points that a view gives to the grid and the cloud."""

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.rgbd.surface import CELL, RANGE_NOISE, Surface
from plumbline_slam.frontend.rgbd.view import View

STRIDE = 3
"""Of the cells with a normal, one in this many becomes a point."""
MIN_READINGS = CELL + 2
"""Readings of a cell that must agree. The mixed pixels along a depth edge fill only one line."""
AGREEMENT = 3.0
"""Readings agree if they span less than this many sigmas."""


def cloud_of(view: View, surface: Surface) -> Array:
    """Nx3 float32, in the optical frame.

    A cell with no normal gives its nearest thing, which may be as thin as the leg of a chair.
    """
    is_smooth = np.isfinite(surface.normal_sigmas)
    inverse = np.asarray(view.inverse_depth, np.float32)
    cells = np.argwhere(~is_smooth)
    # Half of them, chequered: a stride could miss every cell of an upright leg.
    found = _nearest_clusters(inverse, cells[cells.sum(axis=1) % 2 == 0], surface.noise)
    rough = view.camera.rays(found[:, :2]) / found[:, 2:]
    return np.vstack([surface.points[is_smooth][::STRIDE], rough], dtype=np.float32)


@kernel
def _nearest_clusters(inverse: Array, cells: Array, noise: float) -> Array:
    """The mean column, row and inverse depth of each cell's nearest readings that agree."""
    found, count = np.empty((len(cells), 3)), 0
    for row, column in cells:
        nearest = 0.0
        for seed in range(CELL * CELL):
            w = inverse[CELL * row + seed // CELL, CELL * column + seed % CELL]
            if w <= nearest:
                continue
            farthest = max(w - AGREEMENT * (noise + RANGE_NOISE * w * w), 0.0)
            n = xs = ys = ws = 0.0
            for y in range(CELL * row, CELL * (row + 1)):
                for x in range(CELL * column, CELL * (column + 1)):
                    if farthest < inverse[y, x] <= w:
                        n, xs, ys, ws = n + 1.0, xs + x, ys + y, ws + inverse[y, x]
            if n >= MIN_READINGS:
                nearest = w
                found[count, 0], found[count, 1], found[count, 2] = xs / n, ys / n, ws / n
        count += nearest > 0.0
    return found[:count]
