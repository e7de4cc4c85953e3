"""The compute budget per keyframe. A textured view that aligns well needs fewer pixels."""

from typing import NamedTuple

import numpy as np

from plumbline_slam.frontend.direct.alignment import MAX_POINTS
from plumbline_slam.frontend.direct.depth_filter import DepthFilter

EASY_AGREEMENT = 0.85
RICH_SHARE = 0.09
"""A keyframe gets the full budget if its last frame's inlier ratio is under EASY_AGREEMENT, or the
share of its pixels with a depth is under RICH_SHARE."""
BOARD_SHARE = 0.3
"""Share of a keyframe's high-gradient pixels on the board above which it alone fixes the poses."""


class ComputeBudget(NamedTuple):
    points: tuple[int, ...]
    """Most points used for alignment, per pyramid level."""
    patches: int
    """Most patches that a keyframe contributes to the window adjustment."""
    update_move: tuple[float, float]
    """Motion between depth updates: at least this parallax in pixels, and at least this share of
    the baseline at the last update."""


THOROUGH = ComputeBudget(MAX_POINTS, 1200, (0.0, 0.0))
USUAL = ComputeBudget((2000, 1000, 600), 700, (1.5, 0.8))
AT_THE_BOARD = ComputeBudget((1500, 700, 400), 300, (2.0, 1.0))


def budget_for(depths: DepthFilter, agreement: float, is_at_board: bool) -> ComputeBudget:
    """The budget for a finished keyframe and for the next one."""
    if is_at_board and depths.is_seeded.mean() > BOARD_SHARE:
        return AT_THE_BOARD
    is_rich = np.count_nonzero(depths.support) > RICH_SHARE * depths.image.values[..., 0].size
    return USUAL if is_rich and agreement >= EASY_AGREEMENT else THOROUGH
