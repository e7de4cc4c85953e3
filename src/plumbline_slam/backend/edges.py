"""Pose graph edges: measured relative poses between keyframes."""

from dataclasses import dataclass, replace

import numpy as np

from plumbline_slam.core.arrays import Array, rows_of
from plumbline_slam.frontend.rgbd.calibration import TERMS
from plumbline_slam.geometry import se2, se3, sim3
from plumbline_slam.geometry.statistics import chi_square_gate

NO_RESPONSE = np.zeros((6, TERMS))
NO_FACTOR = np.zeros((TERMS, TERMS + 1))


@dataclass(frozen=True)
class PoseEdges:
    """Edges in SE(2), SE(3) or Sim(3), which have 3, 6 or 7 degrees of freedom (D)."""

    pairs: Array
    """Nx2 indices of poses: the first, then the second."""
    first_from_second: Array
    """Nx4x4, or in SE(2) Nx3: x, y and yaw."""
    information: Array
    """NxDxD, of a small motion of the second pose in its own frame."""

    def __len__(self) -> int:
        return len(self.pairs)

    @staticmethod
    def single(first: int, second: int, pose: Array, information: Array) -> "PoseEdges":
        return PoseEdges(np.array([[first, second]]), pose[None], information[None])

    @staticmethod
    def empty(dof: int) -> "PoseEdges":
        poses = np.empty((0, 3) if dof == 3 else (0, 4, 4))
        return PoseEdges(np.empty((0, 2), np.int64), poses, np.empty((0, dof, dof)))

    @property
    def dof(self) -> int:
        return int(self.information.shape[-1])

    @property
    def gate(self) -> float:
        """The largest chi-square of an inlier."""
        return chi_square_gate(self.dof)

    def errors(self, poses: Array) -> Array:
        """NxD residuals of the edges at `poses`."""
        first, second = poses[self.pairs[:, 0]], poses[self.pairs[:, 1]]
        if self.dof == 3:
            return se2.betweens(self.first_from_second, se2.betweens(first, second))
        if self.dof == 6:
            return se3.to_vector(se3.invert(first @ self.first_from_second) @ second)
        return sim3.to_vector(np.linalg.inv(first @ self.first_from_second) @ second)

    def chi_squares(self, poses: Array) -> Array:
        errors = self.errors(poses)
        return np.einsum("ni,nij,nj->n", errors, self.information, errors)

    def are_inliers(self, poses: Array) -> Array:
        return self.chi_squares(poses) < self.gate


@dataclass(frozen=True)
class Edges(PoseEdges):
    """SE(3) edges from dense RGB-D alignment, which depend on the sensor's calibration too."""

    calibration_response: Array
    """Nx6xTERMS Jacobian of the edge's pose correction by the calibration."""
    calibration_factor: Array
    """NxTERMSx(TERMS+1). Multiplied by [calibration, 1], it gives the whitened residuals that
    remain once the relative pose is marginalised."""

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


NO_EDGES = rows_of(Edges.single(0, 0, np.eye(4), np.eye(6)), slice(0))
