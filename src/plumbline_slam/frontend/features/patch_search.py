"""Finding a corner again, by correlation with its affinely warped patch inside an ellipse."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel

HALF = 4
"""Half side of the compared window, in pixels."""
KEPT_HALF = 9
KEPT_SIDE = 2 * KEPT_HALF + 1
"""The stored patch is larger than the window, so that it can be scaled and rotated."""
SIGMAS = 3.0
MAX_REACH = 12
"""The search ellipse spans SIGMAS sigmas, cut off at MAX_REACH pixels."""
MIN_CORRELATION = 0.85


@kernel
def _sample(image: Array, x: float, y: float) -> float:
    x, y = min(max(x, 0.0), image.shape[1] - 1.001), min(max(y, 0.0), image.shape[0] - 1.001)
    left, top = int(x), int(y)
    u, v = x - left, y - top
    upper = (1 - u) * image[top, left] + u * image[top, left + 1]
    return (1 - v) * upper + v * ((1 - u) * image[top + 1, left] + u * image[top + 1, left + 1])


@kernel
def keep_patch(image: Array, x: float, y: float, patch: Array) -> None:
    """Fill `patch` (KEPT_SIDE square) with what lies about a pixel."""
    for row in range(KEPT_SIDE):
        for column in range(KEPT_SIDE):
            patch[row, column] = _sample(image, x + column - KEPT_HALF, y + row - KEPT_HALF)


@kernel
def cornerness(image: Array, x: float, y: float, along_x: float, along_y: float) -> float:
    """At a point of an edge: the share of the gradients' energy that lies along the edge."""
    if not (HALF < x < image.shape[1] - 2 - HALF and HALF < y < image.shape[0] - 2 - HALF):
        return 0.0
    along = total = 0.0
    for row in range(int(y + 0.5) - HALF + 1, int(y + 0.5) + HALF):
        for column in range(int(x + 0.5) - HALF + 1, int(x + 0.5) + HALF):
            gx = float(image[row, column + 1]) - float(image[row, column - 1])
            gy = float(image[row + 1, column]) - float(image[row - 1, column])
            along, total = along + (gx * along_x + gy * along_y) ** 2, total + gx * gx + gy * gy
    return along / (total + 1.0)


@kernel
def search_patch(
    image: Array, patch: Array, kept_from_image: Array, centre: Array, covariance: Array
) -> tuple[float, float]:
    """The pixel that correlates best, or NaNs. `kept_from_image` (2x2) warps offsets."""
    template = _warped(patch, kept_from_image)
    a, b, c = covariance[0, 0], covariance[0, 1], covariance[1, 1]
    reach_x = int(min(SIGMAS * math.sqrt(a), MAX_REACH)) + 1
    reach_y = int(min(SIGMAS * math.sqrt(c), MAX_REACH)) + 1
    x0, y0, best, best_x, best_y = int(centre[0] + 0.5), int(centre[1] + 0.5), -1.0, 0, 0
    for y in range(max(y0 - reach_y, HALF + 1), min(y0 + reach_y + 1, image.shape[0] - HALF - 1)):
        for x in range(
            max(x0 - reach_x, HALF + 1), min(x0 + reach_x + 1, image.shape[1] - HALF - 1)
        ):
            u, v = x - centre[0], y - centre[1]
            if c * u * u - 2 * b * u * v + a * v * v < SIGMAS**2 * (a * c - b * b):
                score = _correlation(image, template, x, y)
                if score > best:
                    best, best_x, best_y = score, x, y
    if best < MIN_CORRELATION:
        return math.nan, math.nan
    return _subpixel_peak(image, template, best_x, best_y)


@kernel
def _warped(patch: Array, warp: Array) -> Array:
    """The affinely warped window, with zero mean and unit norm."""
    template = np.empty((2 * HALF + 1, 2 * HALF + 1), np.float32)
    for v in range(-HALF, HALF + 1):
        for u in range(-HALF, HALF + 1):
            x, y = warp[0, 0] * u + warp[0, 1] * v, warp[1, 0] * u + warp[1, 1] * v
            template[v + HALF, u + HALF] = _sample(patch, KEPT_HALF + x, KEPT_HALF + y)
    template -= template.mean()
    template /= math.sqrt((template * template).sum()) + 1e-6
    return template


@kernel
def _correlation(image: Array, template: Array, x: int, y: int) -> float:
    total = squares = products = 0.0
    for row in range(2 * HALF + 1):
        for column in range(2 * HALF + 1):
            value = float(image[y + row - HALF, x + column - HALF])
            total, squares = total + value, squares + value * value
            products += value * template[row, column]
    return products / math.sqrt(squares - total * total / template.size + 1.0)


@kernel
def _subpixel_peak(image: Array, template: Array, x: int, y: int) -> tuple[float, float]:
    """Sub-pixel peak of the paraboloid through the scores about a pixel; NaNs on a slope or
    ridge."""
    scores = np.empty((3, 3))
    for row in range(3):
        for column in range(3):
            scores[row, column] = _correlation(image, template, x + column - 1, y + row - 1)
    gx, gy = (scores[1, 2] - scores[1, 0]) / 2, (scores[2, 1] - scores[0, 1]) / 2
    a = 2 * scores[1, 1] - scores[1, 0] - scores[1, 2]
    c = 2 * scores[1, 1] - scores[0, 1] - scores[2, 1]
    b = (scores[0, 2] + scores[2, 0] - scores[0, 0] - scores[2, 2]) / 4
    determinant = a * c - b * b
    u, v = (c * gx - b * gy) / determinant, (a * gy - b * gx) / determinant
    if a > 0 and determinant > 0 and abs(u) <= 1 and abs(v) <= 1:
        return x + u, y + v
    return math.nan, math.nan
