"""A robust pose graph in Sim(3), solved by g2o."""

from dataclasses import dataclass

import g2opy
import numpy as np

from plumbline_slam.backend.robust_graph import RobustGraph
from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import sim3

INLIER_CHI_SQUARE = 24.3
"""The 99.9% point of chi-square with seven degrees of freedom."""
KERNEL_WIDTHS = (1e8, 1e4, 1e2, 1.0)
"""Multiples of `INLIER_CHI_SQUARE` through which the robust kernel narrows."""
MAX_ITERATIONS = 10
SETTLED = 1e-3
"""Iteration limit for each kernel width, and the relative change in cost that ends it early."""

# g2o puts the rotation before the translation.
_G2O_ORDER = np.ix_([3, 4, 5, 0, 1, 2, 6], [3, 4, 5, 0, 1, 2, 6])


@dataclass(frozen=True)
class SimilarityEdges:
    """Measured similarities between the graph's nodes."""

    pairs: Array
    """Nx2 indices."""
    first_from_second: Array
    """Nx4x4."""
    information: Array
    """Nx7x7, of a perturbation of the second node."""

    def __len__(self) -> int:
        return len(self.pairs)

    @staticmethod
    def single(first: int, second: int, measured: Array, information: Array) -> "SimilarityEdges":
        return SimilarityEdges(np.array([[first, second]]), measured[None], information[None])

    def errors(self, poses: Array) -> Array:
        first, second = poses[self.pairs[:, 0]], poses[self.pairs[:, 1]]
        return sim3.to_vector(np.linalg.inv(first @ self.first_from_second) @ second)

    def chi_squares(self, poses: Array) -> Array:
        errors = self.errors(poses)
        return np.einsum("ni,nij,nj->n", errors, self.information, errors)


NO_SIMILARITY_EDGES = SimilarityEdges(
    np.empty((0, 2), np.int64), np.empty((0, 4, 4)), np.empty((0, 7, 7))
)


def optimise_similarities(
    poses: Array, fixed: int, sure: SimilarityEdges, doubtful: SimilarityEdges
) -> Array:
    """The poses (Nx4x4) that best fit, with one fixed; `doubtful` edges may be switched off."""
    solver = g2opy.BlockSolverSim3(g2opy.LinearSolverEigenSim3())
    start, held = _inverted_for_g2o(poses), fixed % len(poses)
    graph = RobustGraph(solver, g2opy.VertexSim3Expmap, g2opy.EdgeSim3, start, {held})
    for edges, are_robust in (sure, False), (doubtful, True):
        for pair, measured, information in zip(
            edges.pairs, _inverted_for_g2o(edges.first_from_second), edges.information, strict=True
        ):
            graph.tie(pair, measured, information[_G2O_ORDER], are_robust)
    cost = np.inf
    for optimiser in graph.narrowing(INLIER_CHI_SQUARE, KERNEL_WIDTHS):
        for _ in range(MAX_ITERATIONS):
            optimiser.optimize(1)
            optimiser.compute_active_errors()
            before, cost = cost, optimiser.active_robust_chi2()
            if not abs(before - cost) > SETTLED * (1 + cost):
                break
    solved = np.array([_matrix(inverse.inverse()) for inverse in graph.estimates()])
    if not np.isfinite(solved).all():
        return poses
    return sim3.scaled(sim3.rigid(solved), sim3.scale_of(solved))


def _inverted_for_g2o(similarities: Array) -> list[g2opy.Sim3]:
    """g2o's vertices hold `node_from_world`, and its edges `second_from_first`."""
    return [
        g2opy.Sim3(np.asfortranarray(pose[:3, :3]), pose[:3, 3].copy(), float(scale)).inverse()
        for pose, scale in zip(sim3.rigid(similarities), sim3.scale_of(similarities), strict=True)
    ]


def _matrix(similarity: g2opy.Sim3) -> Array:
    matrix = np.eye(4)
    matrix[:3, :3] = similarity.scale() * similarity.rotation().matrix()
    matrix[:3, 3] = similarity.translation()
    return matrix
