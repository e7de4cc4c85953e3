"""Which cells of a small image have kept their structure since an earlier one. No pose is used."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.sensors.frame import Frame

CELLS = 1200
CELL = 4
"""The reduced image has about CELLS square cells, each CELL pixels a side."""
MIN_CONTRAST = 7.0
"""The standard deviation of a textured cell's Sobel response: an edge of about 4 grey levels."""
MIN_SHARPNESS = 0.15
"""Least variance of that response over its mean square. Smooth shading has less, and looks the same
when shifted."""
MAX_DEPTH = 1000.0
"""Metres. Some drivers report a missing reading as their maximum value."""


class CellImage(NamedTuple):
    grey: Array
    gradients: Array
    """2xHxW int16: the Sobel responses of `grey` along x and y."""
    depth: Array
    """Metres at each cell's middle; infinite without a reading."""
    camera: Camera
    """Camera of the full-size image."""
    odom_from_camera: Array | None

    @staticmethod
    def of(frame: Frame) -> "CellImage":
        image, depth = frame.image, frame.depth
        height, width = image.shape[:2]
        side = math.sqrt(height * width / CELLS)
        columns, rows = round(width / side), round(height / side)
        # Two bilinear steps average 4x4 pixels, and cost the same for an image of any size.
        if width > 2 * CELL * columns:
            image = cv2.resize(image, (2 * CELL * columns, 2 * CELL * rows))
        grey = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if image.ndim == 3 else image
        grey = cv2.resize(grey, (CELL * columns, CELL * rows))
        metres = np.full((rows, columns), np.inf, np.float32)
        if depth is not None:
            read = depth[_middles(rows, height)[:, None], _middles(columns, width)]
            np.copyto(metres, read, where=(read > 0) & (read < MAX_DEPTH))
        gradients = np.array(cv2.spatialGradient(grey))
        return CellImage(grey, gradients, metres, frame.camera, frame.odom_from_camera)


def _middles(cells: int, pixels: int) -> Array:
    return np.arange(1, 2 * cells, 2) * pixels // (2 * cells)


class CellChange(NamedTuple):
    """One value for each cell."""

    is_textured: Array
    """Whether the cell is textured in either image."""
    correlation: Array
    """Normalised correlation of the two images' gradients; insensitive to exposure."""
    tensor: Array
    """Joint structure tensor (xx, xy, yy) of the two images. Its trace is `abs(correlation)`."""

    @staticmethod
    def between(gradients: Array, others: Array) -> "CellChange":
        return CellChange(*_compare(gradients, others))


@kernel
def _compare(first: Array, second: Array) -> tuple[Array, Array, Array]:
    rows, columns, area = first.shape[1] // CELL, first.shape[2] // CELL, CELL * CELL
    is_textured = np.empty((rows, columns), np.bool_)
    correlation = np.empty((rows, columns), np.float32)
    tensor = np.empty((rows, columns, 3), np.float32)
    sums = np.empty((9, first.shape[2]), np.float32)
    for row in range(rows):
        # Down the columns first, which vectorises.
        sums[:] = 0
        for v in range(CELL * row, CELL * row + CELL):
            for u in range(first.shape[2]):
                a, b = np.float32(first[0, v, u]), np.float32(first[1, v, u])
                c, d = np.float32(second[0, v, u]), np.float32(second[1, v, u])
                terms = a, b, c, d, a * a + b * b, c * c + d * d, a * c, a * d + b * c, b * d
                for k in range(9):
                    sums[k, u] += terms[k]
        for column in range(columns):
            u = CELL * column
            for k in range(9):
                for step in range(1, CELL):
                    sums[k, u] += sums[k, u + step]
            energy, other, xx, xy, yy = sums[4, u], sums[5, u], sums[6, u], sums[7, u], sums[8, u]
            variance = max(
                energy - (sums[0, u] ** 2 + sums[1, u] ** 2) / area,
                other - (sums[2, u] ** 2 + sums[3, u] ** 2) / area,
            )
            least = max(area * MIN_CONTRAST**2, MIN_SHARPNESS * max(energy, other))
            is_textured[row, column] = variance > least
            scale = 1 / math.sqrt((energy + 1) * (other + 1))
            correlation[row, column] = (xx + yy) * scale
            scale = math.copysign(scale, xx + yy)
            tensor[row, column, 0], tensor[row, column, 2] = xx * scale, yy * scale
            tensor[row, column, 1] = xy * scale / 2
    return is_textured, correlation, tensor


@kernel
def blend(template: Array, gradients: Array, shares: Array) -> None:
    """Move each cell of `template` towards `gradients` by its share."""
    weights = np.empty(template.shape[2], np.float32)
    for row in range(len(shares)):
        for u in range(len(weights)):
            weights[u] = shares[row, u // CELL]
        for v in range(CELL * row, CELL * row + CELL):
            for axis in range(2):
                old, new = template[axis, v], gradients[axis, v]
                for u in range(len(weights)):
                    old[u] += np.int16(weights[u] * np.float32(new[u] - old[u]))


@kernel
def swayed_tensor(template: Array, gradients: Array, cells: Array, reach: int) -> Array:
    """Joint structure tensor of the chosen cells as a whole, at the best-fitting shift.

    Shifts are of up to `reach` pixels. The trace is the correlation.
    """
    height, width = template.shape[1:]
    side = 2 * reach + 1
    sums, energy = np.zeros((side, side, 4), np.float32), np.float32(1)
    for v in range(reach, height - reach, 2):
        for u in range(reach, width - reach, 2):
            if not cells[v // CELL, u // CELL]:
                continue
            a, b = np.float32(template[0, v, u]), np.float32(template[1, v, u])
            energy += a * a + b * b
            for i in range(side):
                for j in range(side):
                    c = np.float32(gradients[0, v + i - reach, u + j - reach])
                    d = np.float32(gradients[1, v + i - reach, u + j - reach])
                    sums[i, j, 0] += a * c
                    sums[i, j, 1] += (a * d + b * c) / 2
                    sums[i, j, 2] += b * d
                    sums[i, j, 3] += c * c + d * d
    best = np.zeros(3)
    for i in range(side):
        for j in range(side):
            scale = 1 / math.sqrt(energy * (sums[i, j, 3] + 1))
            if scale * (sums[i, j, 0] + sums[i, j, 2]) > best[0] + best[2]:
                for k in range(3):
                    best[k] = scale * sums[i, j, k]
    return best
