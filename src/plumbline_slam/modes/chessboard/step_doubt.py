"""How far the step from one keyframe to the next may be off, and the track's unit with it."""

import math

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import sim3

SHARED_ERRORS = 9.0
"""The adjustment's variances are multiplied by this, for the errors that its pixels share."""
USUAL_MISFIT = 0.12
"""Where more than this share of the points disagree, the model is at fault: something moves, or the
depths are wrong. The sigmas then grow in step."""
SCALE_WALK = (0.0005, 1.2)
"""The sigma of the change of scale over a step: the first, plus the second times its looseness,
which is the sigma of the step over the scene's depth."""
SLIPPING = 0.04
"""Towards this looseness, depths and motion can settle on another solution altogether, of which the
adjustment's covariance knows nothing. The fourth power of the ratio is added to that sigma."""
GUESSED_UNIT_SIGMA = 0.5
"""Of the logarithm of a change of unit that nothing measured."""
NO_SLIP = np.zeros((7, 7))


def step_covariances(
    adjusted: Array, step: Array, typical: float, agreement: float, has_odometry: bool
) -> tuple[Array, Array]:
    """The step's and a slip's (7x7 each), from the adjustment's 6x6, the typical inverse depth, and
    the last fit's agreement."""
    covariance = SHARED_ERRORS * max((1 - agreement) / USUAL_MISFIT, 1.0) ** 2 * adjusted
    looseness = math.sqrt(np.trace(covariance[:3, :3])) * typical
    walk = min(SCALE_WALK[0] + SCALE_WALK[1] * looseness, GUESSED_UNIT_SIGMA)
    slip = 0.0 if has_odometry else min((looseness / SLIPPING) ** 4, GUESSED_UNIT_SIGMA)
    # Part of the step may then have been taken for a turn, too.
    slipped = np.diag(np.repeat([1.0, typical], 3) * slip * math.hypot(*step[:3, 3])) ** 2
    added = min(walk + slip, GUESSED_UNIT_SIGMA) ** 2 - walk**2
    return sim3.with_scale_variance(covariance, walk**2), sim3.with_scale_variance(slipped, added)
