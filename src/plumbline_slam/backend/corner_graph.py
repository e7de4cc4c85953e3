"""An SE(2) graph of poses and landmarks with odometry, heading and observation edges (g2o)."""

import math
from collections.abc import Collection, Sequence

import g2opy
import numpy as np

from plumbline_slam.backend.robust_graph import RobustGraph
from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2

INLIER_CHI_SQUARE = 6.0
DIRECTION_SIGMA = math.radians(10.0)
MAX_DIRECTION_RESIDUAL = math.radians(30.0)
"""An observation with a larger direction residual shows a corner's other wall, and constrains only
the position."""
MIN_INFORMATION = 1e-6
"""Information of unmeasured components, which keeps the system regular."""
ITERATIONS_PER_WIDTH = 2

_ORIGIN = np.zeros((1, 3))


class CornerGraph:
    """Vertices are numbered as in `estimates` (Nx3). Observations have a robust kernel."""

    def __init__(self, estimates: Array, fixed: Collection[int]) -> None:
        self._estimates = np.vstack([estimates, _ORIGIN])
        solver = g2opy.BlockSolverSE2(g2opy.LinearSolverEigenSE2())
        start = (g2opy.SE2(*pose) for pose in self._estimates.tolist())
        self._origin = len(estimates)
        self._graph = RobustGraph(
            solver, g2opy.VertexSE2, g2opy.EdgeSE2, start, {*fixed, self._origin}
        )

    def add_steps(self, sigmas: Array, steps: Array) -> None:
        """Odometry edges along the first vertices; `sigmas` (Nx2) are metres and radians."""
        later = np.arange(len(steps)) + 1
        information = np.eye(3) / sigmas[:, None, [0, 0, 1]] ** 2
        self._add_edges(later - 1, later, steps, information, is_doubtful=False)

    def add_headings(self, sigmas: Array, yaws: Array) -> None:
        """Heading priors on the first vertices. An infinite sigma means no heading."""
        which = np.flatnonzero(np.isfinite(sigmas))
        information = np.diag([0.0, 0.0, 1.0]) / sigmas[which, None, None] ** 2
        measured = np.column_stack([self._estimates[which, :2], yaws[which]])
        self._add_edges(np.full(len(which), self._origin), which, measured, information, False)

    def add_observations(self, viewers: Array, seen: Array, poses: Array, spreads: Array) -> None:
        """`poses` (Nx3) and their positions' covariances (Nx2x2) are in each viewer's frame."""
        expected = self._estimates[seen, 2] - self._estimates[viewers, 2]
        residuals = se2.wrapped(poses[:, 2] - expected, math.pi)
        is_same = np.abs(residuals) < MAX_DIRECTION_RESIDUAL
        measured = np.column_stack([poses[:, :2], expected + residuals * is_same])
        information = _information(np.linalg.inv(spreads), measured[:, 2])
        information[is_same, 2, 2] = DIRECTION_SIGMA**-2
        self._add_edges(viewers, seen, measured, information, is_doubtful=True)

    def add_priors(self, which: Array, points: Array, informations: Array, counts: Array) -> None:
        """Landmark priors, each replacing `counts` observations. Directions stay as they are."""
        directions = self._estimates[which, 2]
        information = _information(informations, directions)
        information[:, 2, 2] = counts * DIRECTION_SIGMA**-2
        measured = np.column_stack([points, directions])
        self._add_edges(np.full(len(which), self._origin), which, measured, information, False)

    def solved(self, widths: Sequence[float] = (1.0,)) -> Array:
        """The estimates, after the robust kernel has narrowed through these widths."""
        for optimiser in self._graph.narrowing(INLIER_CHI_SQUARE, widths):
            optimiser.optimize(ITERATIONS_PER_WIDTH)
        poses = np.array([pose.to_vector() for pose in self._graph.estimates()])
        poses[:, 2] = self._estimates[:, 2] + se2.wrapped(poses[:, 2] - self._estimates[:, 2])
        return poses[:-1]

    def _add_edges(
        self, first: Array, second: Array, measured: Array, information: Array, is_doubtful: bool
    ) -> None:
        pairs = zip(first.tolist(), second.tolist(), strict=True)
        for pair, pose, matrix in zip(pairs, measured.tolist(), information, strict=True):
            self._graph.tie(pair, g2opy.SE2(*pose), matrix, is_doubtful)


def _information(of_position: Array, directions: Array) -> Array:
    """g2o gives an edge's error along the axes of its measurement."""
    turns = se2.rotations(directions)
    information = np.zeros((len(directions), 3, 3))
    information[:, :2, :2] = turns.transpose(0, 2, 1) @ of_position @ turns
    information[:, 2, 2] = MIN_INFORMATION
    return information
