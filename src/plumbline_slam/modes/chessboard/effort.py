"""How much work a keyframe gets. In a rich view that fits, more pixels and views tell no more."""

from typing import NamedTuple

import numpy as np

from plumbline_slam.vision.depth_filter import DepthFilter

EASY_AGREEMENT = 0.85
RICH_SHARE = 0.09
"""A keyframe is hard if it agreed less with its last frame, or fewer of its image's pixels have a
depth."""
BOARD_SHARE = 0.3
"""Of a keyframe's strong pixels. With so many on it, the board alone holds the poses."""


class Effort(NamedTuple):
    points: tuple[int, ...]
    """The most that a frame is aligned by, on each level."""
    patches: int
    """The most that a keyframe gives the adjustment."""
    update_move: tuple[float, float]
    """The depth is updated after so many pixels of parallax, and this share of the baseline at its
    last update."""


THOROUGH = Effort((5000,), 1200, (0.0, 0.0))
USUAL = Effort((2000, 1000, 600), 700, (1.5, 0.8))
AT_THE_BOARD = Effort((1500, 700, 400), 300, (2.0, 1.0))


def effort_for(depths: DepthFilter, agreement: float, is_at_board: bool) -> Effort:
    """For a keyframe that is finished, and for the next."""
    if is_at_board and depths.is_seeded.mean() > BOARD_SHARE:
        return AT_THE_BOARD
    is_rich = np.count_nonzero(depths.support) > RICH_SHARE * depths.image.values[..., 0].size
    return USUAL if is_rich and agreement >= EASY_AGREEMENT else THOROUGH
