"""A robust pose graph in SE(2), solved by g2o, for a path whose headings are known."""

import g2opy
import numpy as np

from plumbline_slam.backend.robust_graph import RobustGraph
from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2

MAX_VERTICES = 200
"""A longer path is subsampled to about this many vertices, plus the ends of the loop."""
HEADING_INFORMATION = 1e8
"""Information of each heading, which vanishing points have already fixed."""
INLIER_CHI_SQUARE = 13.8
"""The 99.9% point of chi-square with two degrees of freedom."""
KERNEL_WIDTHS = (1e6, 1e2, 1.0)
"""Multiples of `INLIER_CHI_SQUARE` through which the robust kernel narrows."""
ITERATIONS_PER_WIDTH = 2
MAX_ADDED_CHI_SQUARE = 10 * INLIER_CHI_SQUARE
"""Largest chi-square that a loop may add to the rest of the graph."""


def close_floor_loop(poses: Array, variances: Array, links: Array, new: Array) -> Array | None:
    """Each pose's shift (Nx2) with the `new` loop closed, or None if the loop is inconsistent.

    `variances` has one value for the step to each of `poses` (Nx3). `links` (Lx2 ids) are edges
    that hold distant poses at their current offsets, with the sigma of `new`, a LOOP record. The
    pose graph of Lee et al., Sec. III-G, with the headings held.
    """
    stride = len(poses) // MAX_VERTICES + 1
    ids = np.unique([*range(0, len(poses), stride), *new["nodes"], len(poses) - 1])
    kept, ends = poses[ids], np.searchsorted(ids, new["nodes"])
    links = np.unique(np.searchsorted(ids, links // stride * stride), axis=0)
    links = links[links[:, 1] > links[:, 0] + 1]
    chain = np.column_stack([np.arange(len(ids) - 1), np.arange(1, len(ids))])
    pairs = np.vstack([chain, links, ends])
    offsets = kept[pairs[:, 1], :2] - kept[pairs[:, 0], :2]
    offsets[-1] = new["offset"]
    edge_variances = np.append(
        np.diff(np.cumsum(variances)[ids]), np.full(len(links) + 1, new["sigma"] ** 2)
    )
    moved = _optimised(kept, pairs, offsets, edge_variances, len(chain))
    squares = ((moved[pairs[:, 1]] - moved[pairs[:, 0]] - offsets) ** 2).sum(
        axis=1
    ) / edge_variances
    added_chi2 = (
        squares[: len(chain)].sum() + np.minimum(squares[len(chain) : -1], INLIER_CHI_SQUARE).sum()
    )
    if squares[-1] > INLIER_CHI_SQUARE or added_chi2 > MAX_ADDED_CHI_SQUARE:
        return None
    everyone = np.arange(len(poses))
    return np.column_stack([np.interp(everyone, ids, shift) for shift in (moved - kept[:, :2]).T])


def _optimised(poses: Array, pairs: Array, offsets: Array, variances: Array, plain: int) -> Array:
    """The optimised positions. Edges after the first `plain` have a robust kernel."""
    solver = g2opy.BlockSolverSE2(g2opy.LinearSolverEigenSE2())
    start = (g2opy.SE2(*pose) for pose in poses.tolist())
    graph, yaws = RobustGraph(solver, g2opy.VertexSE2, g2opy.EdgeSE2, start, {0}), poses[pairs, 2]
    steps = np.column_stack([se2.turned(offsets, -yaws[:, 0]), yaws[:, 1] - yaws[:, 0]]).tolist()
    for index, pair in enumerate(pairs.tolist()):
        information = np.diag([1 / variances[index]] * 2 + [HEADING_INFORMATION])
        graph.tie(pair, g2opy.SE2(*steps[index]), information, index >= plain)
    for optimiser in graph.narrowing(INLIER_CHI_SQUARE, KERNEL_WIDTHS):
        optimiser.optimize(ITERATIONS_PER_WIDTH)
    return np.array([pose.translation() for pose in graph.estimates()])
