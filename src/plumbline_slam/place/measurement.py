"""A camera pose in a map, with its covariance."""

import math
from dataclasses import dataclass

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3

Limits = tuple[float, float]
"""A distance in metres and an angle in radians."""

SAME_PLACE = (0.3, math.radians(6.0))
"""Limits within which two poses stand for one hypothesis."""
GATE = 30.0
"""Chi-square gate (six degrees of freedom) between two measurements of one pose."""
UNOBSERVED_SIGMA = 30.0
"""Metres or radians that stand for no information."""


@dataclass(frozen=True)
class PoseMeasurement:
    """A measured or hypothesised camera pose in the stored map."""

    map_from_camera: Array
    covariance: Array
    """6x6, of position and then rotation, about the map's axes."""

    @property
    def sigmas(self) -> Array:
        """The largest sigma of position (m) and of rotation (rad) along any of the map's axes."""
        return np.sqrt(self.covariance.diagonal().reshape(2, 3).max(axis=1))

    def chi_square(self, other: "PoseMeasurement", dof: int = 6) -> float:
        """Of the difference from an independent measurement; with `dof` 3, of position alone."""
        residual = offset(self.map_from_camera, other.map_from_camera)[:dof]
        covariance = (self.covariance + other.covariance)[:dof, :dof]
        return float(residual @ np.linalg.solve(covariance, residual))

    def agrees(self, other: "PoseMeasurement") -> bool:
        return self.chi_square(other) < GATE

    def is_at(self, map_from_camera: Array) -> bool:
        return se3.is_within(self.map_from_camera, map_from_camera, SAME_PLACE)


def covariance_at(lever: Array, covariance: Array) -> Array:
    """A 6x6 pose covariance moved by `lever` within a rigid body. All in the map's axes."""
    jacobian = np.eye(6)
    jacobian[:3, 3:] = -se3.skew(lever)
    propagated = jacobian @ covariance @ jacobian.T
    return (propagated + propagated.T) / 2


@dataclass(frozen=True)
class PartialMeasurement(PoseMeasurement):
    """One that says nothing in some directions, such as along a bare corridor."""

    observed: Array
    """6x6: the projection onto the other directions."""

    @classmethod
    def of(cls, map_from_camera: Array, covariance: Array, observed: Array) -> "PartialMeasurement":
        """`covariance` need hold only in the observed directions."""
        rest = UNOBSERVED_SIGMA * (np.eye(6) - observed)
        return cls(map_from_camera, covariance + rest @ rest.T, observed)


def offset(start: Array, end: Array) -> Array:
    """Translation and rotation vector (6) from one pose to another, in the map's axes."""
    turn = se3.rotation_vector(end[:3, :3] @ start[:3, :3].T)
    return np.concatenate([end[:3, 3] - start[:3, 3], turn])
