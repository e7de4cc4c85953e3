"""A plane seen from a keyframe."""

from dataclasses import dataclass

import numpy as np

from plumbline_slam.backend.factor import Factor, Linearisation, Values, robust_weights
from plumbline_slam.backend.variables import (
    CALIBRATION,
    PLANE,
    POSE,
)
from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3

ROBUST_WIDTH = 1.0
"""In sigmas. It is narrow, since in a real room one landmark often joins surfaces that are only
nearly flush, such as two desks."""


@dataclass(frozen=True)
class PlaneObservationFactor(Factor):
    """The error is in the inverse-depth coefficients, multiplied through by the predicted
    distance, which leaves no pole at the plane."""

    keyframes: Array
    planes: Array
    coefficients: Array
    """Nx3, in the keyframe's optical frame."""
    roots: Array
    """Nx3x3 square roots of the error's information."""
    calibration_response: Array
    """Nx3xTERMS."""

    def linearise(self, values: Values) -> Linearisation:
        poses, planes = values["poses"][self.keyframes], values["planes"][self.planes]
        tangents = se3.tangent_basis(values["planes"][:, :3])[self.planes]
        seen = (self.coefficients - self.calibration_response @ values["calibration"][0])[..., None]
        local = planes[:, None, :3] @ poses[:, :3]
        normals, heights = local[..., :3], local[..., 3:] - planes[:, 3:, None]
        residuals = (self.roots @ (normals.transpose(0, 2, 1) + heights * seen))[..., 0]

        by_pose = seen * normals, se3.skew(normals[:, 0])
        by_normal = poses[:, :3, :3].transpose(0, 2, 1) + seen * poses[:, None, :3, 3]
        parts = *by_pose, by_normal @ tangents, -seen, -heights * self.calibration_response
        return Linearisation(
            residuals,
            self.roots @ np.concatenate(parts, axis=2),
            (POSE, PLANE, CALIBRATION),
            np.column_stack([self.keyframes, self.planes, np.zeros(len(seen), int)]),
            robust_weights(residuals, ROBUST_WIDTH),
        )
