from dataclasses import replace

import numpy as np

from plumbline_slam.backend.edges import PoseEdges
from plumbline_slam.backend.path_graph import PathGraph
from plumbline_slam.backend.pose_graph import optimise
from plumbline_slam.core.arrays import joined
from plumbline_slam.geometry import se2

COUNT = 500


def circle(drift):
    poses = [(0.0, 0.0, 0.0)]
    for _ in range(COUNT):
        poses.append(se2.compose(poses[-1], (0.1, 0.0, 2 * np.pi / COUNT + drift)))
    return np.array(poses)


def adjust_path(path, variances, loops, start):
    loops = joined(*loops)
    graph = PathGraph(path, variances, loops.pairs)
    loops = replace(loops, pairs=graph.vertices(loops.pairs))
    return graph.interpolated(optimise(start[graph.ids], graph.steps, loops))


def test_a_loop_takes_a_steady_drift_out_and_a_false_one_is_switched_off():
    truth, path = circle(0.0), circle(2e-4)
    variances, sure = np.tile([1e-8, 1e-6], (COUNT + 1, 1)), 1e6 * np.eye(3)
    steps = {k: np.array(se2.between(truth[0], truth[k])) for k in (COUNT - 2, COUNT - 1, COUNT)}
    true = [PoseEdges.single(0, later, step, sure) for later, step in steps.items()]
    assert np.abs(path - truth).max() > 0.7
    poses = adjust_path(path, variances, true, path)
    np.testing.assert_allclose(poses, truth, atol=0.02)

    false = PoseEdges.single(1, COUNT - 3, np.array([4.0, 0.0, 0.0]), sure)
    poses = adjust_path(path, variances, [*true, false], poses)
    np.testing.assert_allclose(poses, truth, atol=0.03)
    assert true[0].chi_squares(poses) < 1 < 1e3 < false.chi_squares(poses)
