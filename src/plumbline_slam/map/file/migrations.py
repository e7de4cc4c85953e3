"""Converting the arrays of an earlier format, so that nothing else knows of one.

Formats 3 and 4 added only arrays whose absence has a meaning: `mode.run_starts` and `mode.kept`.
"""

from collections.abc import Mapping

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd.calibration import DEPTH_BIAS, NOMINAL

FIRST_WITH_LINES = 2


def migrated(arrays: Mapping[str, Array], version: int) -> dict[str, Array]:
    """The arrays as the current release would have written them."""
    added = {} if version >= FIRST_WITH_LINES else {"lines": np.empty((0, 2, 3))}
    # An RGB-D session once had no calibration but its depth bias.
    sessions = (name.removesuffix("depth_warp") for name in arrays if name.endswith(".depth_warp"))
    added |= {f"{prefix}calibration": NOMINAL[DEPTH_BIAS.stop :].copy() for prefix in sessions}
    return {**added, **arrays}
