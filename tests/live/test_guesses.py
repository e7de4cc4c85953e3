import math
from types import SimpleNamespace

import numpy as np
import pytest

from plumbline_slam import InputError
from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.live.initial_pose import read_initial_pose
from plumbline_slam.pipeline.initial_pose import LEAST_SIGMAS, USUAL_SIGMAS
from scenes import derivative, random_pose
from station_network import initial_pose

ARROW = se2.lifted((3.0, 1.0, math.pi / 2))
RVIZ = np.diag([0.25, 0.25, 0.0, 0.0, 0.0, 0.0685])
MOUNTING = se3.compose(se3.BODY_FROM_OPTICAL[:3, :3], np.array([0.2, 0.0, 0.4]))
PLACES = se3.compose(np.tile(np.eye(3), (2, 1, 1)), np.array([[0.0, 0.0, 0.1], [3.0, 2.0, -0.7]]))
STORED = SimpleNamespace(
    keyframes=Trajectory(np.arange(2), PLACES), floor_height=0.0, is_level=True
)


@pytest.mark.parametrize("frame", ["map", "/map", ""])
def test_an_arrow_puts_the_camera_on_the_base_at_the_nearest_keyframes_height(frame):
    fix = read_initial_pose(initial_pose(ARROW, RVIZ, frame), "map").of_camera(MOUNTING, STORED)
    np.testing.assert_allclose(fix.map_from_camera[:3, 3], [3.0, 1.2, -0.7], atol=1e-12)
    np.testing.assert_allclose(fix.map_from_camera[:3, 2], [0.0, 1.0, 0.0], atol=1e-12)
    assert np.linalg.eigvalsh(fix.covariance).min() > 1e-3


def test_in_the_runs_own_map_the_base_is_on_the_floor():
    fix = read_initial_pose(initial_pose(ARROW, RVIZ), "map").of_camera(MOUNTING, None)
    np.testing.assert_allclose(fix.map_from_camera, ARROW @ MOUNTING, atol=1e-12)


def test_a_whole_pose_of_a_robot_is_taken_down_to_the_floor_of_a_hand_made_map():
    stored = SimpleNamespace(**vars(STORED) | {"floor_height": -1.3})
    fix = read_initial_pose(initial_pose(ARROW, np.eye(6)), "map").of_camera(MOUNTING, stored)
    assert fix.map_from_camera[2, 3] == pytest.approx(0.4 - 1.3)


def test_a_hand_held_camera_looks_along_an_arrow_and_else_is_its_own_base():
    fix = read_initial_pose(initial_pose(ARROW, RVIZ), "map").of_camera(None, STORED)
    np.testing.assert_allclose(fix.map_from_camera[:3, 2], [0.0, 1.0, 0.0], atol=1e-12)
    assert fix.covariance[3, 3] > math.radians(20) ** 2
    pose = random_pose(np.random.default_rng(0))
    fix = read_initial_pose(initial_pose(pose, np.zeros((6, 6))), "map").of_camera(None, STORED)
    np.testing.assert_allclose(fix.map_from_camera, pose, atol=1e-12)
    np.testing.assert_allclose(fix.covariance, np.diag(USUAL_SIGMAS**2 + LEAST_SIGMAS**2))


def test_the_cameras_covariance_agrees_with_finite_differences():
    base, root = random_pose(np.random.default_rng(1)), np.random.default_rng(2).normal(size=(6, 6))
    camera = base @ MOUNTING

    def camera_error(error):
        rotation = se3.rotation_from_vector(error[3:]) @ base[:3, :3]
        moved = se3.compose(rotation, base[:3, 3] + error[:3]) @ MOUNTING
        turn = se3.rotation_vector(moved[:3, :3] @ camera[:3, :3].T)
        return np.concatenate([moved[:3, 3] - camera[:3, 3], turn])

    change = derivative(camera_error, 6)
    fix = read_initial_pose(initial_pose(base, root @ root.T), "map").of_camera(MOUNTING, STORED)
    expected = change @ (root @ root.T + np.diag(LEAST_SIGMAS**2)) @ change.T
    np.testing.assert_allclose(fix.map_from_camera, camera, atol=1e-12)
    np.testing.assert_allclose(fix.covariance, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda m: setattr(m.header, "frame_id", "odom"), "frame 'odom'; give it in 'map'"),
        (lambda m: setattr(m.pose.pose.position, "y", math.nan), "NaN"),
        (lambda m: m.pose.covariance.put(7, math.inf), "infinity"),
        (lambda m: vars(m.pose.pose.orientation).update(z=0.0, w=0.0), "no unit quaternion"),
        (lambda m: m.pose.covariance.put(0, -1.0), "negative variance"),
        (lambda m: m.pose.covariance.put([1, 6], 1.0), "negative variance"),
    ],
)
def test_a_guess_that_cannot_be_used_is_refused_with_the_reason(spoil, words):
    message = initial_pose(ARROW, RVIZ)
    spoil(message)
    with pytest.raises(InputError, match=words):
        read_initial_pose(message, "map")
