"""How good a stored map and its sensor are, from what the adjustment left of its links' errors."""

import math
from dataclasses import astuple, dataclass

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.graph.links import Links

QUANTILE = 0.75
"""Of the links. Above the median, since an adjustment hides a part of each error."""
FRESH_ALIGNMENT = 2.0
"""An alignment that no adjustment has heeded is off by so many times as much as a link."""


@dataclass(frozen=True)
class Misfit:
    metres: float
    radians: float
    """By which a keyframe is out of place among its neighbours."""
    scale: float
    """An alignment's error, in the sigmas that its information claims."""

    @property
    def covariance(self) -> Array:
        return np.diag(np.repeat([self.metres, self.radians], 3) ** 2)


LEAST = Misfit(0.0002, math.radians(0.01), 0.2)
USUAL = Misfit(0.004, math.radians(0.2), 1.5)
"""Of a real sensor. It serves for a map whose links are a mere chain, and so fit exactly."""


def misfit_of(links: Links, poses: Array) -> Misfit:
    if len(links) < len(poses):
        return USUAL
    sizes = np.linalg.norm(links.errors(poses).reshape(-1, 2, 3), axis=2)
    sigmas = np.sqrt(np.abs(links.chi_squares(poses)) / 6)
    found = np.quantile(np.column_stack([sizes, FRESH_ALIGNMENT * sigmas]), QUANTILE, axis=0)
    return Misfit(*np.maximum(found, astuple(LEAST)).tolist())
