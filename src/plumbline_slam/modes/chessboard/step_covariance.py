"""The covariance of the step between consecutive keyframes, including scale drift."""

import math
from typing import NamedTuple

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import sim3

SHARED_ERRORS = 9.0
"""Factor on the adjustment's variances, for errors that are correlated between pixels."""
USUAL_OUTLIER_RATIO = 0.12
"""Outlier ratio above which the model is at fault: something moves, or the depths are wrong. The
sigmas then grow in proportion."""
SCALE_WALK = (0.0005, 1.2)
"""Sigma of the log scale change per step: a constant, plus a factor times the relative sigma, which
is the step's translation sigma over the scene depth."""
SLIPPING = 0.04
"""Relative sigma near which depth and motion can converge to a wrong solution, unseen by the
adjustment's covariance. The fourth power of the ratio to this is added to the scale sigma."""
GUESSED_SCALE_SIGMA = 0.5
"""Sigma of the log of an unmeasured scale change."""
UNMEASURED_VARIANCE = 1e4
"""Variance along what an edge does not measure: finite, to keep the graph solvable."""


class StepCovariance(NamedTuple):
    nominal: Array
    slip: Array = np.zeros((7, 7))
    """7x7 each. `slip` is what a convergence to the wrong depths and motion would add."""


def step_covariances(
    adjusted: Array, step: Array, typical: float, agreement: float, has_odometry: bool
) -> StepCovariance:
    """From the adjustment's 6x6, the typical inverse depth, and the last fit's agreement."""
    covariance = SHARED_ERRORS * max((1 - agreement) / USUAL_OUTLIER_RATIO, 1.0) ** 2 * adjusted
    relative_sigma = math.sqrt(np.trace(covariance[:3, :3])) * typical
    walk = min(SCALE_WALK[0] + SCALE_WALK[1] * relative_sigma, GUESSED_SCALE_SIGMA)
    slip = 0.0 if has_odometry else min((relative_sigma / SLIPPING) ** 4, GUESSED_SCALE_SIGMA)
    # In a slip, part of the translation may also have been mistaken for rotation.
    slipped = np.diag(np.repeat([1.0, typical], 3) * slip * math.hypot(*step[:3, 3])) ** 2
    added = min(walk + slip, GUESSED_SCALE_SIGMA) ** 2 - walk**2
    return StepCovariance(
        sim3.with_scale_variance(covariance, walk**2), sim3.with_scale_variance(slipped, added)
    )
