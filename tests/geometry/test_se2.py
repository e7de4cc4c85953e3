import math

import numpy as np
import pytest

from plumbline_slam.geometry import se2


def test_a_quarter_turn_inverts_to_the_pose_worked_out_by_hand():
    assert se2.invert((2.0, 1.0, math.pi / 2)) == pytest.approx((-1.0, 2.0, -math.pi / 2))


@pytest.mark.parametrize("seed", range(5))
def test_poses_on_the_floor_agree_with_their_matrices(seed):
    first, second = map(tuple, np.random.default_rng(seed).uniform(-7, 7, (2, 3)))
    one, other = se2.lifted(first), se2.lifted(second)
    assert se2.lifted(se2.compose(first, second)) == pytest.approx(one @ other)
    assert se2.lifted(se2.between(first, second)) == pytest.approx(np.linalg.solve(one, other))
    assert se2.lifted(se2.invert(first)) == pytest.approx(np.linalg.inv(one))


def test_a_positive_yaw_turns_forwards_to_the_left():
    yaws, forwards = np.array([math.pi / 2, math.pi]), np.array([[1.0, 0.0], [1.0, 0.0]])
    turned = np.array([[0.0, 1.0], [-1.0, 0.0]])
    assert se2.rotations(yaws) @ forwards[0] == pytest.approx(turned)
    assert se2.turned(forwards, yaws) == pytest.approx(turned)
