"""Wall-floor features: points where vertical lines end on a wall's foot (Ta et al., Sec. 5)."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.floor.level_view import HORIZON, LevelView

BAND = (0.35, 0.8)
MIN_BAND = 10
"""A line is sought between the BAND shares of the way from the horizon to the foot, which leaves
out a skirting board, and over at least MIN_BAND rows."""
MIN_STEP, MIN_CONTRAST = 5.0, 0.05
"""A line's least step: in grey levels, and as a share of the brightness there."""
MIN_EVENNESS = 0.4
"""Each third of the band has at least this share of the mean step."""
HALF_PATCH, BINS = 3, 8
"""Histograms are of 7x7 pixels. The first bin is that of vertical edges."""
FADING = 0.35
"""A line ends where its bin falls to this share."""
SKIRTING = 0.2
"""A line may end above the foot by this share of the way to the horizon, plus half a patch."""
MAX_REFLECTANCE = 0.6
"""A reflection has at most this share of its line's step. So a line does not end where it goes on
with more, and is itself a reflection if it is that much weaker than higher up."""
MIN_FOOT = 40.0
"""The least sum of steps in the bin of the foot's direction."""
SIDE = (2, 6)
"""The first and the last column, to each side of a line, from which its foot is read."""
MAX_SCATTER = 1.0
"""Largest distance (pixels) of the foot in those columns from a straight line."""
SAME_FOOT = 1.5
"""Pixels. Where the two sides differ by more, the line hides the farther one."""


def wall_floor_features(view: LevelView, foot: Array) -> Array:
    """Nx4: column, row, the foot's slope, and 1 if the line's right side is brighter, or -1.

    `foot` is that of `wall_foot`.
    """
    return _features(view.grey, view.across, view.down, foot)


@kernel
def _features(grey: Array, across: Array, down: Array, foot: Array) -> Array:
    width, margin = grey.shape[1], SIDE[1] + HALF_PATCH
    found, count = np.empty((width, 4)), 0
    for column in range(margin, width - margin):
        lowest = -1.0
        for beside in range(column - SIDE[0] - 1, column + SIDE[0] + 2):
            lowest = foot[beside, 0] if foot[beside, 0] > lowest else lowest
        if lowest < 0:
            continue
        last = int(HORIZON + BAND[1] * (lowest - HORIZON))
        first = min(int(HORIZON + BAND[0] * (lowest - HORIZON)), last - MIN_BAND)
        step, x = _vertical_line(across, column, first, last)
        if not abs(step) > max(MIN_STEP, MIN_CONTRAST * grey[last, column]):
            continue
        if across[max(first - 2 * MIN_BAND, 1) : first, column].mean() / step > 1 / MAX_REFLECTANCE:
            continue
        row, slope = _foot_at(across, down, foot, column, x)
        if row > HORIZON and _ends_at(across, down, column, last, row, step):
            found[count, 0], found[count, 1], found[count, 2] = x, row, slope
            found[count, 3] = math.copysign(1.0, step)
            count += 1
    return found[:count]


@kernel
def _vertical_line(across: Array, column: int, first: int, last: int) -> tuple[float, float]:
    """The mean step and the exact column of a line, or zeros."""
    step = across[first:last, column].mean()
    if not abs(step) > MIN_STEP:
        return 0.0, 0.0
    left = across[first:last, column - 1].mean() / step
    right = across[first:last, column + 1].mean() / step
    if not (left < 1 and right <= 1):
        return 0.0, 0.0
    for part in range(3):
        top, bottom = first + (last - first) * part // 3, first + (last - first) * (part + 1) // 3
        if across[top:bottom, column].mean() / step < MIN_EVENNESS:
            return 0.0, 0.0
    return step, column + (right - left) / (2 * (2 - left - right))


@kernel
def histogram(across: Array, down: Array, column: int, row: int) -> Array:
    """Histogram of gradients of a patch, by direction from 0 to pi (Ta et al., Sec. 5)."""
    bins = np.zeros(BINS)
    for v in range(max(row - HALF_PATCH, 0), min(row + HALF_PATCH + 1, across.shape[0])):
        for u in range(max(column - HALF_PATCH, 0), min(column + HALF_PATCH + 1, across.shape[1])):
            size = math.sqrt(across[v, u] ** 2 + down[v, u] ** 2)
            if size > MIN_STEP / 2:
                bins[round(math.atan2(down[v, u], across[v, u]) / math.pi * BINS) % BINS] += size
    return bins


@kernel
def _ends_at(across: Array, down: Array, column: int, start: int, row: float, step: float) -> bool:
    """Follow a line down from the row `start`. Below the foot it may go on as a reflection."""
    full = histogram(across, down, column, start - HALF_PATCH)[0]
    for probe in range(start, int(row - SKIRTING * (row - HORIZON)) - HALF_PATCH, HALF_PATCH):
        if histogram(across, down, column, probe)[0] < FADING * full:
            return False
    below = across[int(row) + HALF_PATCH : int(row) + HALF_PATCH + MIN_BAND, column]
    return len(below) > 0 and not below.mean() / step > MAX_REFLECTANCE


@kernel
def _foot_at(across: Array, down: Array, foot: Array, column: int, x: float) -> tuple[float, float]:
    """The row and the slope of the foot under a line; zeros if neither side shows one."""
    left, left_slope = _side(across, down, foot, column, x, -1)
    right, right_slope = _side(across, down, foot, column, x, 1)
    row = (left + right) / 2 if abs(left - right) < SAME_FOOT else max(left, right)
    return row, left_slope if left > right else right_slope


@kernel
def _side(
    across: Array, down: Array, foot: Array, column: int, x: float, sense: int
) -> tuple[float, float]:
    first = min(column + sense * SIDE[0], column + sense * SIDE[1])
    count = SIDE[1] - SIDE[0] + 1
    rows, slopes = foot[first : first + count, 0], foot[first : first + count, 1]
    if not rows.sum() > 0:
        return 0.0, 0.0
    slope = slopes.mean()
    at_line = rows + slope * (x - first - np.arange(count))
    bins = histogram(across, down, first + count // 2, round(rows.mean()))
    own = round(math.atan2(1.0, -slope) / math.pi * BINS)
    is_strongest = abs(bins[1:].argmax() + 1 - own) <= 1 and bins[1:].max() > MIN_FOOT
    if not is_strongest or at_line.max() - at_line.min() > 2 * MAX_SCATTER:
        return 0.0, 0.0
    return at_line.mean(), slope
