"""A loop between floor poses whose headings are known: an offset along the map's axes."""

from dataclasses import dataclass

import numpy as np

from plumbline_slam.backend.factor import Factor, Linearisation, Values, robust_weights
from plumbline_slam.backend.variables import (
    POSITION,
)
from plumbline_slam.core.arrays import Array


@dataclass(frozen=True)
class FloorLoopFactor(Factor):
    pairs: Array
    offsets: Array
    """Nx2, from the first pose to the second."""
    sigmas: Array
    robust_width: float

    def linearise(self, values: Values) -> Linearisation:
        first, second = values["floor_poses"][self.pairs.T, :2]
        residuals = (second - first - self.offsets) / self.sigmas[:, None]
        jacobians = np.hstack([-np.eye(2), np.eye(2)]) / self.sigmas[:, None, None]
        weights = robust_weights(residuals, self.robust_width)
        return Linearisation(residuals, jacobians, (POSITION, POSITION), self.pairs, weights)
