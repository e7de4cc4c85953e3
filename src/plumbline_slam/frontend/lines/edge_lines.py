"""Line segments from chains of edge pixels: several times faster than LSD, and better localised."""

import math

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.image.masks import NO_MASK

MIN_LENGTH = 0.0375
"""As a share of the image's diagonal: 15 pixels at 320x240."""
MAX_SEGMENTS = 64
BLUR = 0.9
"""Sigma of the Gaussian blur, in pixels."""
MIN_GRADIENT = 10.0
NOISE_MARGIN = 3.5
"""An edge's Sobel response exceeds MIN_GRADIENT, and NOISE_MARGIN times the lower tercile."""
MIN_STRENGTH = 0.3
"""Least mean response of the shortest segment over the image's brightness: a step of about 1/9. The
limit falls with the root of a segment's length. Fainter segments are mostly wood grain."""
MAX_TURN = math.radians(25.0)
"""Largest angle between a pixel's gradient and the normal of its segment."""
MAX_RESIDUAL = 0.7
"""Largest distance (pixels) of an edge point from the line through the points before it."""
MAX_GAP = 2
"""Number of pixels that a chain may skip."""
BORDER = 3
FIRST_FIT = 6
"""Number of points from which a chain follows its fitted line, not its first pixel's gradient."""
TRIM = 2
"""Points at each end that the last fit leaves out, since corners bend them."""


def detect_segments(
    image: Array,
    mask: Array | None = None,
    min_length: float = MIN_LENGTH,
    most: int = MAX_SEGMENTS,
) -> Array:
    """Nx2x2 end points of a grey image's longest segments, each with the brighter side on its left.

    Left is as seen in the image, looking from the first end to the second. None runs where
    `mask` is True.
    """
    smooth = cv2.GaussianBlur(image.astype(np.float32), (5, 5), BLUR)
    across, down = (cv2.Sobel(smooth, cv2.CV_32F, *order) for order in ((1, 0), (0, 1)))
    strength = np.sqrt(across * across + down * down)  # cv2.magnitude varies with the address.
    shortest = min_length * math.hypot(*image.shape)
    least = MIN_STRENGTH * cv2.mean(image)[0]
    segments = _trace(across, down, strength, NO_MASK if mask is None else mask, shortest, least)
    return segments[:most]


@kernel
def _trace(
    across: Array, down: Array, strength: Array, mask: Array, min_length: float, min_strength: float
) -> Array:
    sample = strength[::9, ::9].flatten()
    if mask.size and not mask[::9, ::9].all():
        sample = sample[~mask[::9, ::9].flatten()]
    third = len(sample) // 3
    threshold = max(MIN_GRADIENT, NOISE_MARGIN * np.partition(sample, third)[third])
    index, points = _edge_points(across, down, strength, threshold)
    for k in range(len(points) if mask.size else 0):
        if mask[int(points[k, 5]), int(points[k, 4])]:
            index[int(points[k, 5]), int(points[k, 4])] = -1
    chain = np.empty((2 * (index.shape[0] + index.shape[1]), 2))
    found, lengths, count = np.empty((len(points) // 8 + 1, 2, 2)), np.empty(len(points)), 0
    for seed in range(len(points)):
        if index[int(points[seed, 5]), int(points[seed, 4])] < 0 or count == len(found):
            continue
        first, last = _follow(index, points, seed, chain)
        if last - first > max(min_length / 2, 2 * TRIM + 2):
            lengths[count] = _fit(chain[first:last], found[count])
            total = 0.0
            for k in range(first, last):
                total += strength[int(chain[k, 1] + 0.5), int(chain[k, 0] + 0.5)]
            excess = lengths[count] / min_length
            count += excess >= 1 and total / (last - first) * math.sqrt(excess) > min_strength
    return found[np.argsort(-lengths[:count])]


@kernel
def _edge_points(
    across: Array, down: Array, strength: Array, threshold: float
) -> tuple[Array, Array]:
    """Each pixel's row in the table or -1; and the table: x, y, unit gradient, column and row."""
    height, width = strength.shape
    index = np.full((height, width), -1, np.int32)
    points, count = np.empty((height * width // 2, 6), np.float32), 0
    for row in range(BORDER, height - BORDER):
        for column in range(BORDER, width - BORDER):
            peak = strength[row, column]
            if peak < threshold:
                continue
            gx, gy = across[row, column], down[row, column]
            dx, dy = (1, 0) if abs(gx) > abs(gy) else (0, 1)
            before, after = strength[row - dy, column - dx], strength[row + dy, column + dx]
            if peak > before and peak >= after and count < len(points):
                # A blurred step's gradient is a Gaussian, whose logarithm is a parabola.
                fall, rise = math.log(peak / (after + 1e-3)), math.log(peak / (before + 1e-3))
                shift = min(max(0.5 * (rise - fall) / (rise + fall + 1e-9), -0.5), 0.5)
                points[count, 0], points[count, 1] = column + shift * dx, row + shift * dy
                points[count, 2], points[count, 3] = gx / peak, gy / peak
                points[count, 4], points[count, 5] = column, row
                index[row, column] = count
                count += 1
    return index, points[:count]


@kernel
def _follow(index: Array, points: Array, seed: int, chain: Array) -> tuple[int, int]:
    """Remove the points in line with the seed from `index`. Returns their range in `chain`."""
    x0, y0, normal_x, normal_y = points[seed, 0], points[seed, 1], points[seed, 2], points[seed, 3]
    index[int(points[seed, 5]), int(points[seed, 4])] = -1
    middle = len(chain) // 2
    chain[middle, 0], chain[middle, 1] = x0, y0
    first = last = middle
    n, sx, sy, sxx, sxy, syy = 1.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for way in (1, -1):
        x, y, gap = x0, y0, 0
        while gap <= MAX_GAP and first > 0 and last < len(chain) - 1:
            reach = way / max(abs(normal_x), abs(normal_y))
            x, y = x - reach * normal_y, y + reach * normal_x
            column, row = int(x + 0.5), int(y + 0.5)
            if not (0 < column < index.shape[1] - 1 and 0 < row < index.shape[0] - 1):
                break
            dx, dy = (1, 0) if abs(normal_x) > abs(normal_y) else (0, 1)
            gap += 1
            for side in (0, 1, -1):
                k = index[row + side * dy, column + side * dx]
                if k < 0 or points[k, 2] * normal_x + points[k, 3] * normal_y < math.cos(MAX_TURN):
                    continue
                u, v = points[k, 0] - x0, points[k, 1] - y0
                residual = abs((u - sx / n) * normal_x + (v - sy / n) * normal_y)
                if residual > MAX_RESIDUAL * (1 if n >= FIRST_FIT else 2):
                    continue
                index[row + side * dy, column + side * dx] = -1
                x, y, gap = points[k, 0], points[k, 1], 0
                first, last = (first, last + 1) if way > 0 else (first - 1, last)
                place = last if way > 0 else first
                chain[place, 0], chain[place, 1] = x, y
                n, sx, sy = n + 1, sx + u, sy + v
                sxx, sxy, syy = sxx + u * u, sxy + u * v, syy + v * v
                if n >= FIRST_FIT:
                    # One step of inverse iteration towards the least axis of the scatter.
                    a, b, c = sxx - sx * sx / n, sxy - sx * sy / n, syy - sy * sy / n
                    new_x, new_y = c * normal_x - b * normal_y, a * normal_y - b * normal_x
                    size = math.sqrt(new_x * new_x + new_y * new_y) + 1e-12
                    normal_x, normal_y = new_x / size, new_y / size
                break
    return first, last + 1


@kernel
def _fit(chain: Array, ends: Array) -> float:
    """Write the ends of the chain's best line, and give its length."""
    inner = chain[TRIM:-TRIM]
    x, y = inner[:, 0].mean(), inner[:, 1].mean()
    spread, skew = 0.0, 0.0
    for i in range(len(inner)):
        u, v = inner[i, 0] - x, inner[i, 1] - y
        spread, skew = spread + u * u - v * v, skew + 2 * u * v
    angle = 0.5 * math.atan2(skew, spread)
    along_x, along_y = math.cos(angle), math.sin(angle)
    for end in range(2):
        reach = (chain[-end, 0] - x) * along_x + (chain[-end, 1] - y) * along_y
        ends[end, 0], ends[end, 1] = x + reach * along_x, y + reach * along_y
    return math.hypot(ends[1, 0] - ends[0, 0], ends[1, 1] - ends[0, 1])
