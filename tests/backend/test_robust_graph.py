import g2opy
import numpy as np
import pytest

from plumbline_slam.backend.robust_graph import RobustGraph

INLIER = 3.0
FIRMNESS = 1e6


@pytest.mark.parametrize("miss", [0.1, 2.0, 3.0, 10.0])
def test_a_doubtful_edge_pulls_less_as_it_misses_more_and_never_pushes(miss):
    solver = g2opy.BlockSolverSE2(g2opy.LinearSolverEigenSE2())
    graph = RobustGraph(solver, g2opy.VertexSE2, g2opy.EdgeSE2, [g2opy.SE2(0, 0, 0)] * 2, {0})
    graph.tie((0, 1), g2opy.SE2(0, 0, 0), FIRMNESS * np.eye(3), False)
    graph.tie((0, 1), g2opy.SE2(miss, 0, 0), np.eye(3), True)
    for optimiser in graph.narrowing(INLIER, [1.0]):
        optimiser.optimize(1)
    weight = graph.estimates()[1].translation()[0] * FIRMNESS / miss
    assert weight == pytest.approx((2 * INLIER / (2 * INLIER + miss**2)) ** 2, rel=1e-3)
