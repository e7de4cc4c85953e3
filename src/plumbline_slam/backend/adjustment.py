"""The RGB-D factor graph: keyframes, planes, wall directions and the sensor's calibration."""

from dataclasses import dataclass

import numpy as np

from plumbline_slam.backend.calibration_selection import selective_step, wide_prior
from plumbline_slam.backend.cholesky_solver import CholeskySolver
from plumbline_slam.backend.edges import Edges
from plumbline_slam.backend.factor import Factor
from plumbline_slam.backend.factor_graph import FactorGraph
from plumbline_slam.backend.factors.calibration import CalibrationFactor
from plumbline_slam.backend.factors.dense_edge import DenseEdgeFactor
from plumbline_slam.backend.factors.plane_direction import PlaneDirectionFactor
from plumbline_slam.backend.factors.plane_observation import PlaneObservationFactor
from plumbline_slam.backend.factors.pose_prior import PosePriorFactor
from plumbline_slam.backend.factors.segment_direction import SegmentDirectionFactor, Segments
from plumbline_slam.backend.variables import Block
from plumbline_slam.core.arrays import Array

GAUGE = 1e7
"""Inverse sigma of the gauge prior on the first keyframe's position and heading."""
CONVERGED = 1e-4
"""Step size in metres or radians below which the iteration stops."""


@dataclass(frozen=True)
class Estimate:
    poses: Array
    """Kx4x4 `map_from_keyframe`."""
    normals: Array
    """Px3."""
    offsets: Array
    """P."""
    azimuths: Array
    """The walls' directions."""
    calibration: Array
    """See `frontend.rgbd.calibration`."""


@dataclass(frozen=True)
class Adjustment:
    """The measurements, and the priors on how well planes follow the building's directions."""

    edges: Edges
    observations: PlaneObservationFactor
    segments: Segments
    out_of_true: Array
    """The sigma of each plane about its direction, in radians."""
    right_angles: bool
    """Whether each azimuth stands for two directions, a right angle apart."""
    inverse_depth: float = 0.0
    """A typical inverse depth of the scene, in 1/m."""

    def solve(self, start: Estimate, is_free: Array, iterations: int) -> Estimate:
        """Optimise the free keyframes, the observed planes and the azimuths.

        The calibration is optimised only if all keyframes are free, since all of them constrain it.
        """
        poses, planes = start.poses.copy(), np.column_stack([start.normals, start.offsets])
        azimuths, calibration = start.azimuths.copy(), start.calibration.copy()
        is_observed = np.bincount(self.observations.planes, minlength=len(planes)) > 0
        calibrates, solver = bool(is_free.all()), CholeskySolver()
        blocks = {
            "poses": Block(poses, is_free),
            "planes": Block(planes, is_observed),
            "azimuths": Block(azimuths[:, None], is_shared=True),
            "calibration": Block(calibration[None], calibrates, is_shared=True),
        }
        graph, factors = FactorGraph(blocks, solver), self._factors(start, is_free)
        for _ in range(iterations):
            step = graph.solve(graph.linearise(factors))
            if calibrates:
                own = graph.columns["calibration"]
                covariance = solver.covariance(own)
                step = selective_step(step, own, covariance, calibration, self.inverse_depth)
            graph.retract(step)
            if np.abs(step).max() < CONVERGED:
                break
        return Estimate(poses, planes[:, :3].copy(), planes[:, 3].copy(), azimuths, calibration)

    def _factors(self, start: Estimate, is_free: Array) -> list[Factor]:
        factors = [
            DenseEdgeFactor(self.edges),
            self.observations,
            PlaneDirectionFactor(self.out_of_true, self.right_angles),
            SegmentDirectionFactor(self.segments, self.right_angles),
        ]
        if is_free[0]:
            factors.append(_gauge(start.poses[0]))
        if is_free.all():
            factors += [CalibrationFactor(self.edges), wide_prior(start.calibration)]
        return factors


def _gauge(first_pose: Array) -> PosePriorFactor:
    """The first keyframe may only tilt, so that the structure can level the map."""
    root = np.eye(4, 6)
    root[3, 3:] = first_pose[2, :3]
    return PosePriorFactor(np.zeros(1, int), first_pose[None], GAUGE * root[None])
