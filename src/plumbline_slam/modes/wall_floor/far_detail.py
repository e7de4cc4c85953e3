"""What tells like corridors apart: the lamps and the far end, as they change down each column.

The doors fill more of a view, but are the same everywhere, and their frames stand out so that they
never fit well from one side. Being upright, they drop out of a second difference down the columns.
"""

import math

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.vision.thumbnail import ROWS

FAR = 4.0
"""Metres, beyond which a step aside changes little."""
LOWEST_ROW = ROWS // 2 + 3
"""Below are the floor's reflections, and whatever stands there today."""
MIN_PIXELS = 40
LEAST_DETAIL = 0.012
"""Of the mean shade, as a root mean square: three times what rounding a thumbnail adds."""


def unexplained(stored: Array, new: Array, nearness: Array) -> float:
    """The share of the stored view's far detail by which the new one differs; NaN with too little.

    All are of a thumbnail's shape. The views are NaN where blind, and `nearness` is 1 / metres.
    """
    detail, misses = _detail(stored), _detail(new - stored)
    counts = (nearness[1:LOWEST_ROW, 1:-1] < 1 / FAR) & ~np.isnan(misses)
    detail, misses = detail[counts], misses[counts]
    if len(detail) < MIN_PIXELS or detail @ detail < len(detail) * LEAST_DETAIL**2:
        return math.nan
    return math.sqrt(misses @ misses / (detail @ detail))


def _detail(shades: Array) -> Array:
    down = np.diff(shades[: LOWEST_ROW + 1], 2, axis=0)
    return (down[:, :-2] + 2 * down[:, 1:-1] + down[:, 2:]) / 4
