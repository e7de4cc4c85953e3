"""A robust pose graph in Sim(3), solved by g2o."""

from dataclasses import dataclass

import g2opy
import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import sim3

INLIER_CHI_SQUARE = 24.3
"""The 99.9% point of chi-square with seven degrees of freedom."""
KERNEL_WIDTHS = (1e8, 1e4, 1e2, 1.0)
"""Multiples of that. A tie starts far from its measurement, where a narrow kernel would switch it
off unheard, so the kernel narrows in steps."""
MAX_ITERATIONS = 10
SETTLED = 1e-3
"""Each width has so many iterations, or until one changes the cost by less than this share."""

# g2o puts the rotation before the translation.
_G2O_ORDER = np.ix_([3, 4, 5, 0, 1, 2, 6], [3, 4, 5, 0, 1, 2, 6])


@dataclass(frozen=True)
class Ties:
    """Measured similarities between the graph's nodes."""

    pairs: Array
    """Nx2 indices."""
    first_from_second: Array
    """Nx4x4."""
    information: Array
    """Nx7x7, of a small motion of the second."""

    def __len__(self) -> int:
        return len(self.pairs)

    @staticmethod
    def single(first: int, second: int, measured: Array, information: Array) -> "Ties":
        return Ties(np.array([[first, second]]), measured[None], information[None])

    def errors(self, poses: Array) -> Array:
        first, second = poses[self.pairs[:, 0]], poses[self.pairs[:, 1]]
        return sim3.to_vector(np.linalg.inv(first @ self.first_from_second) @ second)

    def chi_squares(self, poses: Array) -> Array:
        errors = self.errors(poses)
        return np.einsum("ni,nij,nj->n", errors, self.information, errors)


NO_TIES = Ties(np.empty((0, 2), np.int64), np.empty((0, 4, 4)), np.empty((0, 7, 7)))


def optimise_similarities(poses: Array, fixed: int, sure: Ties, doubtful: Ties) -> Array:
    """The poses (Nx4x4) that best fit, with one held; `doubtful` ties may be switched off."""
    optimiser = g2opy.SparseOptimizer()
    solver = g2opy.BlockSolverSim3(g2opy.LinearSolverEigenSim3())
    optimiser.set_algorithm(g2opy.OptimizationAlgorithmGaussNewton(solver))
    vertices = []
    for index, inverse in enumerate(_inverted_for_g2o(poses)):
        vertex = g2opy.VertexSim3Expmap()
        vertex.set_id(index)
        vertex.set_estimate(inverse)
        vertex.set_fixed(index == fixed % len(poses))
        optimiser.add_vertex(vertex)
        vertices.append(vertex)
    kernel = g2opy.RobustKernelDCS(INLIER_CHI_SQUARE)
    edges = _edges(sure, vertices) + _edges(doubtful, vertices)
    for edge in edges[len(sure) :]:
        edge.set_robust_kernel(kernel)
    for edge in edges:
        optimiser.add_edge(edge)
    optimiser.initialize_optimization()
    cost = np.inf
    for width in KERNEL_WIDTHS:
        kernel.set_delta(width * INLIER_CHI_SQUARE)
        for _ in range(MAX_ITERATIONS):
            optimiser.optimize(1)
            optimiser.compute_active_errors()
            before, cost = cost, optimiser.active_robust_chi2()
            if not abs(before - cost) > SETTLED * (1 + cost):
                break
    solved = np.array([_matrix(vertex.estimate().inverse()) for vertex in vertices])
    if not np.isfinite(solved).all():
        return poses
    return sim3.scaled(sim3.rigid(solved), sim3.scale_of(solved))


def _inverted_for_g2o(similarities: Array) -> list[g2opy.Sim3]:
    """Its vertices hold `node_from_world`, and its edges `second_from_first`."""
    return [
        g2opy.Sim3(np.asfortranarray(pose[:3, :3]), pose[:3, 3].copy(), float(scale)).inverse()
        for pose, scale in zip(sim3.rigid(similarities), sim3.scale_of(similarities), strict=True)
    ]


def _matrix(similarity: g2opy.Sim3) -> Array:
    matrix = np.eye(4)
    matrix[:3, :3] = similarity.scale() * similarity.rotation().matrix()
    matrix[:3, 3] = similarity.translation()
    return matrix


def _edges(ties: Ties, vertices: list[g2opy.VertexSim3Expmap]) -> list[g2opy.EdgeSim3]:
    edges = []
    for (first, second), measured, information in zip(
        ties.pairs, _inverted_for_g2o(ties.first_from_second), ties.information, strict=True
    ):
        edge = g2opy.EdgeSim3()
        edge.set_vertex(0, vertices[first])
        edge.set_vertex(1, vertices[second])
        edge.set_measurement(measured)
        edge.set_information(information[_G2O_ORDER])
        edges.append(edge)
    return edges
