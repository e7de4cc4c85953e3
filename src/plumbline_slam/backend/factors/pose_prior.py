"""A measured pose in the map."""

from dataclasses import dataclass

import numpy as np

from plumbline_slam.backend.factor import Factor, Linearisation, Values
from plumbline_slam.backend.variables import (
    POSE,
)
from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3


@dataclass(frozen=True)
class PosePriorFactor(Factor):
    keyframes: Array
    map_from_camera: Array
    roots: Array
    """NxRx6 square roots of the information, in the camera's frame."""

    def linearise(self, values: Values) -> Linearisation:
        errors = se3.invert(self.map_from_camera) @ values["poses"][self.keyframes]
        residuals, jacobians = pose_error_terms(errors, self.roots)
        return Linearisation(residuals, jacobians, (POSE,), self.keyframes[:, None])


def pose_error_terms(errors: Array, roots: Array) -> tuple[Array, Array]:
    """Whitened `se3.to_vector(errors)`, and its Jacobian by a small motion on the right."""
    vectors = se3.to_vector(errors)
    turn = se3.skew(vectors[:, 3:])
    by_shift = roots[..., :3] @ errors[:, :3, :3]
    # The inverse right Jacobian of SO(3), to second order.
    by_turn = roots[..., 3:] @ (np.eye(3) + turn / 2 + turn @ turn / 12)
    return (roots @ vectors[..., None])[..., 0], np.concatenate([by_shift, by_turn], axis=2)
