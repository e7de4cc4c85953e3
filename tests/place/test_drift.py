import numpy as np
import pytest

from plumbline_slam.place.drift import DriftGraph


def ring(count):
    graph, ids = DriftGraph(), np.arange(count)
    graph.add(np.column_stack([ids, np.roll(ids, -1)]), np.array([3e-4, 1e-6]), 0.4)
    return graph


def test_drift_follows_the_shortest_chain():
    drift = ring(30).drift_from(29, 30)
    assert drift.hops[[0, 3, 25]].tolist() == [1, 4, 4]
    assert drift.variances[25] == pytest.approx([4 * 3e-4, 4e-6])
    assert drift.path[25] == pytest.approx(4 * 0.4)


def test_merging_a_second_lap_into_the_first_leaves_one_ring():
    graph = ring(20)
    graph.renumber(np.arange(20) % 10)
    assert len(graph.pairs) == 10
    assert graph.drift_from(0, 10).hops.tolist() == [0, 1, 2, 3, 4, 5, 4, 3, 2, 1]
