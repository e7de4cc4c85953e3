"""What dense alignments show of the sensor's calibration, whatever their relative poses."""

from dataclasses import dataclass

import numpy as np

from plumbline_slam.backend.edges import Edges
from plumbline_slam.backend.factor import Factor, Linearisation, Values, robust_weights
from plumbline_slam.backend.variables import (
    CALIBRATION,
)

ROBUST_WIDTH = 10.0
"""In sigmas."""


@dataclass(frozen=True)
class CalibrationFactor(Factor):
    edges: Edges

    def linearise(self, values: Values) -> Linearisation:
        matrices = self.edges.calibration_factor.astype(float)
        residuals = matrices @ np.append(values["calibration"][0], 1.0)
        indices, weights = (
            np.zeros((len(matrices), 1), int),
            robust_weights(residuals, ROBUST_WIDTH),
        )
        return Linearisation(residuals, matrices[..., :-1], (CALIBRATION,), indices, weights)
