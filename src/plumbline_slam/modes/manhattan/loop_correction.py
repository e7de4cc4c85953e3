"""A loop's correction of the path: the pose graph of Lee et al., Sec. III-G."""

import math

import numpy as np

from plumbline_slam.backend.path_graph import PathGraph
from plumbline_slam.backend.pose_graph import close_loop
from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2

HEADING_VARIANCE = 1e-9
"""Of a step, in square radians: vanishing points have already fixed the headings."""
SLIP_SIZES, SLIP_VARIANCE_FACTOR = (0.1, 0.35), 30.0
"""A rejected loop whose correction lies within `SLIP_SIZES` metres indicates an undetected slip:
that is more than its own error, and too little for a look-alike. It is retried with the steps'
variances multiplied by `SLIP_VARIANCE_FACTOR`."""


def loop_shifts(poses: Array, variances: Array, pairs: Array, new: Array) -> Array | None:
    """As `close_floor_loop`, allowing for a slip."""
    shifts = close_floor_loop(poses, variances, pairs, new)
    first, second = poses[new["nodes"], :2]
    if shifts is None and SLIP_SIZES[0] < math.dist(first + new["offset"], second) < SLIP_SIZES[1]:
        return close_floor_loop(poses, SLIP_VARIANCE_FACTOR * variances, pairs, new)
    return shifts


def close_floor_loop(poses: Array, variances: Array, pairs: Array, new: Array) -> Array | None:
    """Each pose's shift (Nx2) with the `new` loop closed, or None if the loop is inconsistent.

    `variances` has one value for the step to each of `poses` (Nx3). `pairs` (Lx2 indices) are
    distant poses to hold at their current offsets, with the sigma of `new`, a LOOP record.
    """
    headings = np.full(len(poses), HEADING_VARIANCE)
    graph = PathGraph(poses, np.column_stack([variances, headings]), new["nodes"])
    loop_variances = np.array([[new["sigma"] ** 2, HEADING_VARIANCE]])
    pairs = np.unique(graph.vertices(pairs), axis=0)
    pairs = pairs[pairs[:, 1] > pairs[:, 0] + 1]
    loops = graph.edges_between(pairs, loop_variances.repeat(len(pairs), axis=0))
    loop = graph.edges_between(graph.vertices(new["nodes"])[None], loop_variances)
    loop.first_from_second[:, :2] = se2.turned(new["offset"][None], -poses[new["nodes"][0], 2])
    closed = close_loop(poses[graph.ids], graph.steps, loops, loop, may_overrule=True)
    return None if closed is None else (graph.interpolated(closed) - poses)[:, :2]
