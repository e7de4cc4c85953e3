"""Distant detail (lamps, the far end) that distinguishes perceptually aliased corridors.

Doors fill more of a view, but are the same everywhere, and their protruding frames align badly from
one side. Being vertical, they drop out of a second difference down the columns.
"""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.image.thumbnail import ROWS

FAR = 4.0
"""Minimum distance of far detail, in metres: a lateral step causes little parallax there."""
LOWEST_ROW = ROWS // 2 + 3
"""Rows below this show floor reflections and movable objects."""
MIN_PIXELS = 40
LEAST_DETAIL = 0.012
"""Minimum RMS detail, relative to the mean intensity: three times the quantisation noise."""


def unexplained(stored: Array, new: Array, inverse_depth: Array) -> float:
    """RMS residual of the far detail, relative to the stored view's; NaN with too little detail.

    All arrays have a thumbnail's shape. Invalid pixels are NaN; `inverse_depth` is in 1/m.
    """
    detail, residuals = _detail(stored), _detail(new - stored)
    counts = (inverse_depth[1:LOWEST_ROW, 1:-1] < 1 / FAR) & ~np.isnan(residuals)
    detail, residuals = detail[counts], residuals[counts]
    if len(detail) < MIN_PIXELS or detail @ detail < len(detail) * LEAST_DETAIL**2:
        return math.nan
    return math.sqrt(residuals @ residuals / (detail @ detail))


def _detail(intensities: Array) -> Array:
    down = np.diff(intensities[: LOWEST_ROW + 1], 2, axis=0)
    return (down[:, :-2] + 2 * down[:, 1:-1] + down[:, 2:]) / 4
