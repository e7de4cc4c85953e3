import numpy as np
import pytest

from plumbline_slam.backend.edges import PoseEdges
from plumbline_slam.backend.pose_graph import optimise
from plumbline_slam.core.arrays import joined
from plumbline_slam.geometry.statistics import chi_square_gate

STIFFNESS = 1e6


def test_gates_are_the_tabulated_quantiles():
    gates = chi_square_gate(6), chi_square_gate(2, 0.95)
    assert gates == pytest.approx((22.458, 5.991), abs=1e-3)


@pytest.mark.parametrize("residual", [0.1, 2.0, 3.0, 10.0])
def test_a_robust_edge_weighs_less_as_its_residual_grows_and_never_pushes(residual):
    stiff = PoseEdges.single(0, 1, np.zeros(3), STIFFNESS * np.eye(3))
    robust = PoseEdges.single(0, 1, np.array([residual, 0, 0]), np.eye(3))
    weight = optimise(np.zeros((2, 3)), stiff, robust)[1, 0] * STIFFNESS / residual
    width = 2 * chi_square_gate(3)
    assert weight == pytest.approx((width / (width + residual**2)) ** 2, rel=1e-3)


def test_any_poses_can_be_held():
    steps = joined(*(PoseEdges.single(k, k + 1, np.zeros(3), np.eye(3)) for k in range(3)))
    poses = np.array([[5.0, 0, 0], [1, 0, 0], [0, 0, 0], [3, 0, 0]])
    solved = optimise(poses, steps, PoseEdges.empty(3), np.array([False, True, False, True]))
    assert solved[:, 0] == pytest.approx([1, 1, 2, 3])
