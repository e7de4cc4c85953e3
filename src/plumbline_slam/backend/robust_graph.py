"""A g2o graph in which a robust kernel can switch off the edges that may be outliers."""

from collections.abc import Container, Iterable, Iterator, Sequence
from typing import Any

import g2opy

from plumbline_slam.core.arrays import Array

WIDTH_PER_INLIER = 2.0
"""With this, the Geman-McClure kernel weighs outliers as dynamic covariance scaling would. g2o's
own kernel for that gives them negative weights, on which Gauss-Newton can diverge."""


class RobustGraph:
    """`solver`, the two types and the estimates are g2o's, all for the same Lie group."""

    def __init__(
        self,
        solver: Any,
        vertex_type: type,
        edge_type: type,
        estimates: Iterable[Any],
        fixed: Container[int],
    ) -> None:
        self.optimiser = g2opy.SparseOptimizer()
        self.optimiser.set_algorithm(g2opy.OptimizationAlgorithmGaussNewton(solver))
        self._edge_type, self._kernel = edge_type, g2opy.RobustKernelGemanMcClure(1.0)
        self._vertices: list[Any] = []
        self._edges: list[Any] = []
        for index, estimate in enumerate(estimates):
            vertex = vertex_type()
            vertex.set_id(index)
            vertex.set_estimate(estimate)
            vertex.set_fixed(index in fixed)
            self.optimiser.add_vertex(vertex)
            self._vertices.append(vertex)

    def tie(
        self, pair: Sequence[int], measured: Any, information: Array, is_doubtful: bool
    ) -> None:
        edge = self._edge_type()
        edge.set_vertex(0, self._vertices[pair[0]])
        edge.set_vertex(1, self._vertices[pair[1]])
        edge.set_measurement(measured)
        edge.set_information(information)
        if is_doubtful:
            edge.set_robust_kernel(self._kernel)
        self.optimiser.add_edge(edge)
        self._edges.append(edge)

    def narrowing(self, inlier_chi_square: float, widths: Iterable[float]) -> Iterator[Any]:
        """Yield the optimiser with the kernel at each of these multiples of an inlier's cost.

        A new edge starts with a large residual, and a narrow kernel would switch it off at once.
        """
        self.optimiser.initialize_optimization()
        for width in widths:
            self._kernel.set_delta(WIDTH_PER_INLIER * width * inlier_chi_square)
            yield self.optimiser

    def estimates(self) -> list[Any]:
        return [vertex.estimate() for vertex in self._vertices]
