"""Pose graph edges: measured relative poses between keyframes."""

from dataclasses import dataclass, replace

import numpy as np

from plumbline_slam.core.arrays import Array, rows_of
from plumbline_slam.frontend.rgbd.calibration import TERMS
from plumbline_slam.geometry import se3

NO_RESPONSE = np.zeros((6, TERMS))
NO_FACTOR = np.zeros((TERMS, TERMS + 1))


@dataclass(frozen=True)
class Edges:
    pairs: Array
    """Nx2 keyframe ids: the earlier, then the later."""
    first_from_second: Array
    """Nx4x4."""
    information: Array
    """Nx6x6, of a pose perturbation of the second keyframe."""
    calibration_response: Array
    """Nx6xTERMS Jacobian of the edge's pose correction by the calibration."""
    calibration_factor: Array
    """NxTERMSx(TERMS+1). Multiplied by [calibration, 1], it gives the whitened residuals that
    remain once the relative pose is marginalised."""

    def __len__(self) -> int:
        return len(self.pairs)

    @staticmethod
    def single(
        first: int,
        second: int,
        pose: Array,
        information: Array,
        response: Array = NO_RESPONSE,
        factor: Array = NO_FACTOR,
    ) -> "Edges":
        row = np.array([first, second]), pose, information, response, factor.astype(np.float32)
        return Edges(*(column[None] for column in row))

    def calibrated(self, calibration: Array) -> "Edges":
        """The edges as a sensor without these calibration errors would have measured them."""
        return self._with(self.poses_at(calibration), calibration)

    def uncalibrated(self, calibration: Array) -> "Edges":
        """The inverse of `calibrated`."""
        corrections = se3.from_vector(self.calibration_response @ calibration)
        return self._with(self.first_from_second @ se3.invert(corrections), -calibration)

    def _with(self, poses: Array, change: Array) -> "Edges":
        factor = self.calibration_factor.copy()
        factor[..., -1] += factor[..., :-1] @ change
        return replace(self, first_from_second=poses, calibration_factor=factor)

    def poses_at(self, calibration: Array) -> Array:
        """The `first_from_second` of `calibrated`."""
        return self.first_from_second @ se3.from_vector(self.calibration_response @ calibration)

    def variances(self) -> Array:
        """Nx2 variances of position and of rotation, each summed over its axes."""
        return np.einsum("nii->ni", np.linalg.inv(self.information)).reshape(-1, 2, 3).sum(axis=2)

    def errors(self, poses: Array) -> Array:
        """Nx6 residuals of the edges at `poses` (indexed by id)."""
        first, second = poses[self.pairs[:, 0]], poses[self.pairs[:, 1]]
        return se3.to_vector(se3.invert(first @ self.first_from_second) @ second)

    def chi_squares(self, poses: Array) -> Array:
        errors = self.errors(poses)
        return np.einsum("ni,nij,nj->n", errors, self.information, errors)


NO_EDGES = rows_of(Edges.single(0, 0, np.eye(4), np.eye(6)), slice(0))
