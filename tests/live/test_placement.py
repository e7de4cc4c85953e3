import numpy as np

from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.live.packets import CaptureInfo, TfSnapshot
from plumbline_slam.live.placement import (
    LEAST_COVARIANCE,
    base_covariance,
    base_path,
    map_from_base,
    map_from_odom,
)
from scenes import derivative, random_pose

MAP_FROM_ODOM, ODOM_FROM_BASE, MOUNTING = (random_pose(np.random.default_rng(n)) for n in range(3))
MAP_FROM_CAMERA = MAP_FROM_ODOM @ ODOM_FROM_BASE @ MOUNTING
MOUNTED = TfSnapshot("odom", "optical", MOUNTING, ODOM_FROM_BASE)
HAND_HELD = TfSnapshot("odom", "optical", None, None)


def test_the_base_and_the_odometrys_frame_are_found_from_the_camera():
    base = map_from_base(MAP_FROM_CAMERA, MOUNTED)
    np.testing.assert_allclose(base, MAP_FROM_ODOM @ ODOM_FROM_BASE, atol=1e-12)
    np.testing.assert_allclose(map_from_odom(MAP_FROM_CAMERA, MOUNTED), MAP_FROM_ODOM, atol=1e-12)


def test_the_path_has_the_stored_keyframes_first_and_shifts_only_this_runs_stamps():
    keyframes = Trajectory(np.array([50, 60, 17, 29]), np.tile(MAP_FROM_CAMERA, (4, 1, 1)))
    captures = [CaptureInfo(shift, 0, None, MOUNTED) for shift in (7, 9)]
    stamps, poses = base_path(keyframes, 2, captures)
    assert stamps == [50, 60, 10, 20]
    np.testing.assert_allclose(poses, 4 * [MAP_FROM_ODOM @ ODOM_FROM_BASE], atol=1e-12)
    assert base_path(keyframes, 4, captures)[0] == [50, 60, 17, 29]
    np.testing.assert_array_equal(base_path(keyframes, 4, [])[1], keyframes.poses)


def test_the_odometrys_frame_needs_odometry_and_a_mounting():
    assert map_from_odom(MAP_FROM_CAMERA, TfSnapshot("odom", "optical", MOUNTING, None)) is None
    assert (
        map_from_odom(MAP_FROM_CAMERA, TfSnapshot("odom", "optical", None, ODOM_FROM_BASE)) is None
    )


def test_the_bases_covariance_agrees_with_finite_differences():
    base = MAP_FROM_ODOM @ ODOM_FROM_BASE

    def base_error(error):
        rotation = se3.rotation_from_vector(error[3:]) @ MAP_FROM_CAMERA[:3, :3]
        moved = se3.compose(rotation, MAP_FROM_CAMERA[:3, 3] + error[:3]) @ se3.invert(MOUNTING)
        turn = se3.rotation_vector(moved[:3, :3] @ base[:3, :3].T)
        return np.concatenate([moved[:3, 3] - base[:3, 3], turn])

    root = np.random.default_rng(3).normal(0, 0.1, (6, 6))
    carried = derivative(base_error, 6) @ root
    covariance = base_covariance(MAP_FROM_CAMERA, root @ root.T, MOUNTED)
    np.testing.assert_allclose(covariance, carried @ carried.T + LEAST_COVARIANCE, atol=1e-8)
    np.testing.assert_array_equal(covariance, covariance.T)


def test_a_hand_held_camera_is_its_own_base():
    covariance = np.diag([1.0, 2, 3, 4, 5, 6])
    np.testing.assert_array_equal(map_from_base(MAP_FROM_CAMERA, HAND_HELD), MAP_FROM_CAMERA)
    np.testing.assert_allclose(
        base_covariance(MAP_FROM_CAMERA, covariance, HAND_HELD), covariance + LEAST_COVARIANCE
    )


def test_a_certain_pose_keeps_a_millimetre_and_a_twentieth_of_a_degree():
    variances = np.diag(base_covariance(MAP_FROM_CAMERA, np.zeros((6, 6)), MOUNTED))
    np.testing.assert_allclose(np.sqrt(variances), np.repeat([0.001, np.radians(0.05)], 3))
