"""The accuracy of a stored map and its sensor, from its edges' residuals after adjustment."""

import math
from dataclasses import astuple, dataclass

import numpy as np

from plumbline_slam.backend.edges import Edges
from plumbline_slam.core.arrays import Array

QUANTILE = 0.75
"""Quantile of the edges' residuals. Above the median, since adjustment absorbs part of each
error."""
FRESH_ALIGNMENT = 2.0
"""Ratio of a new alignment's error to the residual of an adjusted edge."""


@dataclass(frozen=True)
class MapAccuracy:
    metres: float
    radians: float
    """Translation and rotation error of a keyframe relative to its neighbours."""
    scale: float
    """Ratio of an alignment's actual error to the sigma that its information matrix implies."""

    @property
    def covariance(self) -> Array:
        return np.diag(np.repeat([self.metres, self.radians], 3) ** 2)


LEAST = MapAccuracy(0.0002, math.radians(0.01), 0.2)
USUAL = MapAccuracy(0.004, math.radians(0.2), 1.5)
"""Typical of a real sensor. Used for a map whose edges form a chain, and so have no residuals."""


def map_accuracy_of(edges: Edges, poses: Array) -> MapAccuracy:
    if len(edges) < len(poses):
        return USUAL
    sizes = np.linalg.norm(edges.errors(poses).reshape(-1, 2, 3), axis=2)
    sigmas = np.sqrt(np.abs(edges.chi_squares(poses)) / 6)
    found = np.quantile(np.column_stack([sizes, FRESH_ALIGNMENT * sigmas]), QUANTILE, axis=0)
    return MapAccuracy(*np.maximum(found, astuple(LEAST)).tolist())
