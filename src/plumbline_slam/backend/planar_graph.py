"""A robust pose graph in SE(2), solved by g2o, for a path whose headings drift too."""

from collections.abc import Sequence
from typing import NamedTuple

import g2opy
import numpy as np

from plumbline_slam.backend.robust_graph import RobustGraph
from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2

MAX_VERTICES = 200
"""A longer path is subsampled to about this many vertices, plus the ends of its loops."""
INLIER_CHI_SQUARE = 16.3
"""The 99.9% point of chi-square with three degrees of freedom."""
KERNEL_WIDTHS = (1e6, 1e2, 1.0)
"""Multiples of `INLIER_CHI_SQUARE` through which the robust kernel narrows."""
ITERATIONS_PER_WIDTH = 3


class PlanarEdge(NamedTuple):
    earlier: int
    later: int
    step: Array
    """x, y and yaw from the earlier pose to the later."""
    information: Array


def adjust_path(path: Array, variances: Array, ties: Sequence[PlanarEdge], start: Array) -> Array:
    """The poses (Nx3) that best fit the steps of `path` and the consistent loop edges.

    `variances` (Nx2) are of the position and the yaw in the step to each pose. `start` is the
    initial estimate, and its first pose is fixed.
    """
    ends = [end for edge in ties for end in edge[:2]]
    ids = np.unique([*range(0, len(path), len(path) // MAX_VERTICES + 1), *ends, len(path) - 1])
    solver = g2opy.BlockSolverSE2(g2opy.LinearSolverEigenSE2())
    estimates = (g2opy.SE2(*pose) for pose in start[ids].tolist())
    graph = RobustGraph(solver, g2opy.VertexSE2, g2opy.EdgeSE2, estimates, {0})
    steps = se2.betweens(path[ids[:-1]], path[ids[1:]])
    step_variances = np.diff(np.cumsum(variances, axis=0)[ids], axis=0)
    for k, (step, variance) in enumerate(zip(steps.tolist(), step_variances, strict=True)):
        graph.tie((k, k + 1), g2opy.SE2(*step), np.diag(1 / variance[[0, 0, 1]]), False)
    for edge in ties:
        # g2o measures the error in the later pose's frame.
        turn = se2.lifted((0.0, 0.0, edge.step[2]))[:3, :3]
        pair = np.searchsorted(ids, edge[:2]).tolist()
        graph.tie(pair, g2opy.SE2(*edge.step), turn.T @ edge.information @ turn, True)
    for optimiser in graph.narrowing(INLIER_CHI_SQUARE, KERNEL_WIDTHS):
        optimiser.optimize(ITERATIONS_PER_WIDTH)
    return _filled(path, ids, np.array([pose.to_vector() for pose in graph.estimates()]))


def chi_square(edge: PlanarEdge, poses: Array) -> float:
    """The edge's chi-square at `poses`."""
    residual = se2.betweens(poses[[edge.earlier]], poses[[edge.later]])[0] - edge.step
    residual[2] = se2.wrapped(residual[2])
    return float(residual @ edge.information @ residual)


def _filled(path: Array, ids: Array, moved: Array) -> Array:
    """Interpolate each pose between the corrections of the vertices before and after it."""
    everyone = np.arange(len(path))
    turns = np.unwrap(moved[:, 2] - path[ids, 2])
    moved[:, 2] = path[ids, 2] + turns
    before = np.clip(np.searchsorted(ids, everyone, "right") - 1, 0, len(ids) - 2)
    shares = ((everyone - ids[before]) / np.diff(ids)[before])[:, None]
    poses = np.zeros_like(path)
    for vertex, share in ((before, 1 - shares), (before + 1, shares)):
        away = path - path[ids[vertex]]
        away[:, :2] = se2.turned(away[:, :2], turns[vertex])
        poses += share * (moved[vertex] + away)
    return poses
