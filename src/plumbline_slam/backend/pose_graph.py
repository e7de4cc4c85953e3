"""Robust pose graphs in SE(2), SE(3) and Sim(3), solved by g2o.

The edges' degrees of freedom select the group. Poses are as in `backend.edges`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import g2opy
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from plumbline_slam.backend.edges import PoseEdges
from plumbline_slam.core.arrays import Array, joined
from plumbline_slam.geometry import se2, se3, sim3

KERNEL_WIDTHS = (1e8, 1e4, 1e2, 1.0)
"""Multiples of the inlier gate through which the robust kernel narrows (graduated non-convexity).
A new edge starts with a large residual, and a narrow kernel would switch it off at once."""
MAX_ITERATIONS = 10
CONVERGED = 1e-3
"""Iteration limit for each kernel width, and the relative change in cost that ends it early."""
MAX_ADDED_GATES = 10
"""Largest chi-square that a loop may add to the rest, in inlier gates: drift is not all random."""


def optimise(
    poses: Array, edges: PoseEdges, robust_edges: PoseEdges, is_fixed: Array | None = None
) -> Array:
    """The poses that best fit the edges. Robust edges that the rest contradict are switched off.

    `is_fixed` is a mask of the poses to hold, by default the first. Each connected part needs one.
    """
    group = _GROUPS[edges.dof]
    is_fixed = np.arange(len(poses)) == 0 if is_fixed is None else is_fixed
    optimiser, kernel = g2opy.SparseOptimizer(), g2opy.RobustKernelGemanMcClure(1.0)
    optimiser.set_algorithm(g2opy.OptimizationAlgorithmGaussNewton(group.solver()))
    vertices = [group.vertex() for _ in poses]
    for index, (vertex, estimate) in enumerate(zip(vertices, group.to_g2o(poses), strict=True)):
        vertex.set_id(index)
        vertex.set_estimate(estimate)
        vertex.set_fixed(bool(is_fixed[index]))
        optimiser.add_vertex(vertex)
    for edge in _g2o_edges(edges, vertices):
        optimiser.add_edge(edge)
    for edge in _g2o_edges(robust_edges, vertices):
        edge.set_robust_kernel(kernel)
        optimiser.add_edge(edge)

    optimiser.initialize_optimization()
    for width in KERNEL_WIDTHS:
        # At twice the gate, Geman-McClure weighs outliers as dynamic covariance scaling would.
        # g2o's own kernel for that gives negative weights, on which Gauss-Newton can diverge.
        kernel.set_delta(2 * width * edges.gate)
        _iterate(optimiser)

    solved = group.from_g2o([vertex.estimate() for vertex in vertices], poses)
    solved[is_fixed] = poses[is_fixed]
    return solved if np.isfinite(solved).all() else poses


def close_loop(
    poses: Array, edges: PoseEdges, loops: PoseEdges, new: PoseEdges, may_overrule: bool = False
) -> Array | None:
    """The poses with a `new` loop closed, or None if it contradicts the edges or earlier loops.

    With `may_overrule`, a contradicted earlier loop counts against the new one as one gate only.
    """
    start = spanning_tree_poses(poses, joined(edges, loops, new))
    closed = optimise(start, edges, joined(loops, new))
    cap = new.gate if may_overrule else np.inf
    before, after = (
        edges.chi_squares(each).sum() + np.minimum(loops.chi_squares(each), cap).sum()
        for each in (poses, closed)
    )
    is_consistent = new.are_inliers(closed).all() and after - before < MAX_ADDED_GATES * new.gate
    return closed if is_consistent else None


def spanning_tree_poses(poses: Array, edges: PoseEdges, root: int = 0) -> Array:
    """Initial poses along the edges' minimum-variance spanning tree, for those connected to `root`.

    This puts a loop's whole error on its weakest edge. After a loss that error can be half a turn,
    from which Gauss-Newton would not converge.
    """
    variances = np.trace(np.linalg.inv(edges.information), axis1=1, axis2=2)
    graph = sparse.csr_matrix((variances, tuple(edges.pairs.T)), (len(poses), len(poses)))
    order, parents = breadth_first_order(minimum_spanning_tree(graph), root, directed=False)
    steps = dict(zip(map(tuple, edges.pairs.tolist()), edges.first_from_second, strict=True))
    group, chained = _GROUPS[edges.dof], poses.copy()
    for child, parent in zip(order[1:].tolist(), parents[order[1:]].tolist(), strict=True):
        is_forward = (parent, child) in steps
        step = steps[parent, child] if is_forward else group.invert(steps[child, parent])
        chained[child] = group.compose(chained[parent], step)
    # The round trip removes the products' rounding errors, and keeps yaws continuous.
    return group.from_g2o(group.to_g2o(chained), poses)


def _g2o_edges(edges: PoseEdges, vertices: list[Any]) -> list[Any]:
    group = _GROUPS[edges.dof]
    made = [group.edge() for _ in range(len(edges))]
    measurements = group.to_g2o(edges.first_from_second)
    informations = group.from_error.T @ edges.information @ group.from_error
    for edge, (first, second), measured, information in zip(
        made, edges.pairs.tolist(), measurements, informations, strict=True
    ):
        edge.set_vertex(0, vertices[first])
        edge.set_vertex(1, vertices[second])
        edge.set_measurement(measured)
        edge.set_information(information)
    return made


def _iterate(optimiser: Any) -> None:
    optimiser.compute_active_errors()
    cost = optimiser.active_robust_chi2()
    for _ in range(MAX_ITERATIONS):
        optimiser.optimize(1)
        optimiser.compute_active_errors()
        before, cost = cost, optimiser.active_robust_chi2()
        if not abs(before - cost) > CONVERGED * (1 + cost):
            break


class _Group(NamedTuple):
    """A Lie group, and how g2o represents it."""

    compose: Callable[[Any, Any], Any]
    invert: Callable[[Any], Any]
    solver: Callable[[], Any]
    vertex: type
    edge: type
    to_g2o: Callable[[Array], list[Any]]
    from_g2o: Callable[[list[Any], Array], Array]
    """Takes the initial poses too, whose whole turns of yaw it keeps."""
    from_error: Array
    """Maps g2o's error vector to ours."""


def _se2_from_g2o(estimates: list[Any], initial: Array) -> Array:
    poses = np.array([pose.to_vector() for pose in estimates])
    poses[:, 2] = initial[:, 2] + se2.wrapped(poses[:, 2] - initial[:, 2])
    return poses


def _sim3_to_g2o(similarities: Array) -> list[Any]:
    """g2o's vertices hold `node_from_world`, and its edges `second_from_first`."""
    return [
        g2opy.Sim3(np.asfortranarray(pose[:3, :3]), pose[:3, 3].copy(), float(scale)).inverse()
        for pose, scale in zip(sim3.rigid(similarities), sim3.scale_of(similarities), strict=True)
    ]


def _sim3_from_g2o(estimates: list[Any], _: Array) -> Array:
    poses = [inverse.inverse() for inverse in estimates]
    rotations = np.array([pose.rotation().matrix() for pose in poses])
    rigid = se3.compose(rotations, np.array([pose.translation() for pose in poses]))
    return sim3.scaled(se3.renormalised(rigid), np.array([pose.scale() for pose in poses]))


_GROUPS = {
    3: _Group(
        se2.compose,
        se2.invert,
        lambda: g2opy.BlockSolverSE2(g2opy.LinearSolverEigenSE2()),
        g2opy.VertexSE2,
        g2opy.EdgeSE2,
        lambda poses: [g2opy.SE2(*pose) for pose in poses.tolist()],
        _se2_from_g2o,
        np.eye(3),
    ),
    6: _Group(
        np.matmul,
        se3.invert,
        lambda: g2opy.BlockSolverSE3(g2opy.LinearSolverEigenSE3()),
        g2opy.VertexSE3,
        g2opy.EdgeSE3,
        lambda poses: [g2opy.Isometry3d(pose) for pose in se3.renormalised(poses)],
        lambda estimates, _: np.array([pose.matrix() for pose in estimates]),
        np.diag([1.0, 1, 1, 2, 2, 2]),  # a quaternion's vector part is half the angle
    ),
    7: _Group(
        np.matmul,
        np.linalg.inv,
        lambda: g2opy.BlockSolverSim3(g2opy.LinearSolverEigenSim3()),
        g2opy.VertexSim3Expmap,
        g2opy.EdgeSim3,
        _sim3_to_g2o,
        _sim3_from_g2o,
        np.eye(7)[[3, 4, 5, 0, 1, 2, 6]],  # the rotation comes first
    ),
}
