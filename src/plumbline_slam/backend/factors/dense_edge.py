"""A relative pose from dense RGB-D alignment, which the sensor's calibration corrects."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plumbline_slam.backend.edges import Edges
from plumbline_slam.backend.factor import Factor, Linearisation, Values, roots_of
from plumbline_slam.backend.factors.between import BetweenFactor
from plumbline_slam.backend.variables import (
    CALIBRATION,
    POSE,
)
from plumbline_slam.core.arrays import Array

ROBUST_WIDTH = 10.0
"""In sigmas."""


@dataclass(frozen=True)
class DenseEdgeFactor(Factor):
    """The Jacobian by the calibration holds for small residuals and corrections."""

    edges: Edges

    @cached_property
    def _roots(self) -> Array:
        return roots_of(self.edges.information)

    def linearise(self, values: Values) -> Linearisation:
        pairs, measured = self.edges.pairs, self.edges.poses_at(values["calibration"][0])
        between = BetweenFactor(pairs, measured, self._roots, ROBUST_WIDTH).linearise(values)
        by_calibration = -self._roots @ self.edges.calibration_response
        return between._replace(
            jacobians=np.concatenate([between.jacobians, by_calibration], axis=2),
            slots=(POSE, POSE, CALIBRATION),
            indices=np.column_stack([pairs, np.zeros(len(pairs), int)]),
        )
