"""A robust pose graph in SE(3), solved by g2o."""

import g2opy
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from plumbline_slam.backend.edges import Edges
from plumbline_slam.backend.robust_graph import RobustGraph
from plumbline_slam.core.arrays import Array, joined
from plumbline_slam.geometry import se3

INLIER_CHI_SQUARE = 22.5
"""The 99.9% point of chi-square with six degrees of freedom."""
KERNEL_WIDTHS = (1e8, 1e4, 1e2, 1.0)
"""Multiples of `INLIER_CHI_SQUARE` through which the robust kernel narrows."""
ITERATIONS_PER_WIDTH = 3
MAX_ADDED_CHI_SQUARE = 10 * INLIER_CHI_SQUARE
"""Largest chi-square that a loop may add to the rest. The margin allows for systematic drift."""

# g2o's rotation error is the vector part of a quaternion: half the angle.
_TO_QUATERNION = np.outer([1, 1, 1, 2, 2, 2], [1, 1, 1, 2, 2, 2]).astype(float)


def close_loop(poses: Array, links: Edges, loops: Edges, new: Edges) -> Array | None:
    """The poses with a `new` loop closed, or None if it contradicts the edges or earlier loops."""
    start = _spanning_tree_poses(poses[0], len(poses), joined(links, loops, new))
    closed = optimise_poses(start, links, joined(loops, new))

    def chi_square(at: Array) -> float:
        return float(joined(links, loops).chi_squares(at).sum())

    holds = new.chi_squares(closed).max() < INLIER_CHI_SQUARE
    return (
        closed if holds and chi_square(closed) - chi_square(poses) < MAX_ADDED_CHI_SQUARE else None
    )


def _spanning_tree_poses(first_pose: Array, count: int, edges: Edges) -> Array:
    """Initial poses along the minimum-variance spanning tree of the edges.

    This puts a loop's whole error on its weakest edge. After a loss that error can be half a turn,
    from which Gauss-Newton would not converge.
    """
    variances = edges.variances().sum(axis=1)
    graph = sparse.csr_matrix((variances, tuple(edges.pairs.T)), (count, count))
    order, parents = breadth_first_order(minimum_spanning_tree(graph), 0, directed=False)
    steps = dict(zip(map(tuple, edges.pairs.tolist()), edges.first_from_second, strict=True))
    poses = np.tile(first_pose, (count, 1, 1))
    for child, parent in zip(order[1:].tolist(), parents[order[1:]].tolist(), strict=True):
        step = steps[parent, child] if parent < child else se3.invert(steps[child, parent])
        poses[child] = poses[parent] @ step
    return se3.renormalised(poses)


def optimise_poses(poses: Array, links: Edges, loops: Edges) -> Array:
    """The poses (Nx4x4, the first held fixed) that best fit; loops may be switched off."""
    solver = g2opy.BlockSolverSE3(g2opy.LinearSolverEigenSE3())
    graph = RobustGraph(solver, g2opy.VertexSE3, g2opy.EdgeSE3, map(g2opy.Isometry3d, poses), {0})
    for edges, are_robust in (links, False), (loops, True):
        for pair, measured, information in zip(
            edges.pairs, edges.first_from_second, edges.information, strict=True
        ):
            graph.tie(pair, g2opy.Isometry3d(measured), information * _TO_QUATERNION, are_robust)
    for optimiser in graph.narrowing(INLIER_CHI_SQUARE, KERNEL_WIDTHS):
        optimiser.optimize(ITERATIONS_PER_WIDTH)
    return np.array([pose.matrix() for pose in graph.estimates()])
