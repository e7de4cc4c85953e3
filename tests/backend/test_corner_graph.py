import numpy as np
import pytest

from plumbline_slam.backend.corner_graph import CornerGraph
from plumbline_slam.geometry import se2
from plumbline_slam.map.landmarks.floor_corners import (
    Corners,
    Landmarks,
    covariances,
    matched,
    placed,
)

POSES = np.array([[0.3 * k, 0.05 * k, 3.0 + 0.1 * k] for k in range(4)])
MARKS = np.array([[-3.0, 1.0, 0.2], [-4.0, -1.0, 1.7], [-2.5, -0.8, -1.0]])


def test_the_graph_finds_poses_and_landmarks_in_spite_of_a_false_observation():
    truth = np.vstack([POSES, MARKS])
    start = truth + np.random.default_rng(0).normal(0, 0.03, truth.shape) * (truth != POSES[0])
    graph = CornerGraph(start, {0})
    steps = np.array([se2.between(*POSES[k : k + 2]) for k in range(3)])
    graph.add_steps(np.tile([0.05, 0.01], (3, 1)), steps)
    graph.add_headings(np.array([np.inf, 0.01, np.inf, 0.01]), POSES[:, 2])
    viewers, marks = np.divmod(np.arange(12), 3)
    seen = np.array([se2.between(POSES[a], MARKS[b]) for a, b in zip(viewers, marks, strict=True)])
    seen[:, 2] = se2.wrapped(seen[:, 2], np.pi)
    seen[7] += 0.8, 0.3, np.pi / 2
    graph.add_observations(viewers, 4 + marks, seen, np.tile(0.02**2 * np.eye(2), (12, 1, 1)))
    assert graph.solved((100.0, 1.0, 1.0)) == pytest.approx(truth, abs=0.002)


def test_an_observation_holds_its_bearing_firmly_and_its_range_loosely():
    graph = CornerGraph(np.array([[0, 0, 0], [3.0, 3.0, 1.0]]), {0})
    seen = Corners(np.array([[3.0, 3.0, 1.0]]), np.array([[1.0, 0.001]]), np.ones(1))
    graph.add_observations(np.array([0]), np.array([1]), seen.poses, covariances(seen, 0.0))
    graph.add_priors(np.array([1]), np.array([[3.2, 3.0]]), 1e4 * np.eye(2)[None], np.ones(1))
    assert graph.solved((1e4,))[1] == pytest.approx([3.1, 3.1, 1.0], abs=0.002)


def test_matching_goes_by_the_line_of_sight_and_by_polarity():
    pose = 1.0, 2.0, 0.7
    known = np.array([[4.0, 0.0, 0.0], [4.0, 1.0, 0.0], [4.0, -1.0, 0.0]])
    landmarks = Landmarks(
        np.arange(3), placed(known, pose), np.zeros((3, 2, 2)), np.ones(3, np.int8)
    )
    seen = np.array([[4.2, 0.0, 0.0], [4.0, 1.2, 0.0], [4.0, -1.0, 0.0], [4.1, 0.0, 0.0]])
    corners = Corners(seen, np.tile([0.1, 0.01], (4, 1)), np.array([1, 1, -1, 1], np.int8))
    assert matched(corners, pose, 0.01, landmarks).tolist() == [-1, -1, -1, 0]
