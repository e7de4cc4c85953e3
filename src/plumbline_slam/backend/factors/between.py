"""A measured pose of one keyframe relative to another."""

import math
from dataclasses import dataclass

import numpy as np

from plumbline_slam.backend.factor import Factor, Linearisation, Values, robust_weights
from plumbline_slam.backend.factors.pose_prior import pose_error_terms
from plumbline_slam.backend.variables import (
    POSE,
)
from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3


@dataclass(frozen=True)
class BetweenFactor(Factor):
    pairs: Array
    first_from_second: Array
    roots: Array
    """NxRx6 square roots of the information, in the second keyframe's frame."""
    robust_width: float = math.inf

    def linearise(self, values: Values) -> Linearisation:
        first, second = values["poses"][self.pairs.T]
        second_from_first = se3.invert(second) @ first
        errors = se3.invert(second_from_first @ self.first_from_second)
        residuals, by_second = pose_error_terms(errors, self.roots)
        jacobians = np.concatenate([-by_second @ se3.adjoint(second_from_first), by_second], axis=2)
        weights = robust_weights(residuals, self.robust_width)
        return Linearisation(residuals, jacobians, (POSE, POSE), self.pairs, weights)
