import numpy as np
import pytest
from numpy.testing import assert_allclose

from plumbline_slam.frontend.rgbd.calibration import DEPTH_BIAS, TERMS
from plumbline_slam.frontend.rgbd.surface import measure_surface
from plumbline_slam.structure.plane_filter import MAX_PLANES, PlaneFilter
from plumbline_slam.structure.planes import observe_planes
from scenes import CAMERA, FLOOR, camera_at, miscalibrated, view_of

POSE = camera_at(pitch=0.25)
SLANTED = [0, -0.8, 0.6, -0.4]
SCENE = np.array([FLOOR, [-1, 0, 0, -3.5], SLANTED], float)


def planes_in(view):
    return observe_planes(view, measure_surface(view.inverse_depth, CAMERA), POSE[:3, :3])


def test_planes_along_the_directions_are_kept_and_a_slanted_one_is_not():
    view = view_of(SCENE, POSE, noise=0.001)
    assert len(measure_surface(view.inverse_depth, CAMERA).region_coefficients) >= 3
    planes = planes_in(view)
    normals = (planes.normals @ POSE[:3, :3].T).round()
    distances = planes.distances_along(normals @ POSE[:3, :3])
    found = {tuple(normal): distance for normal, distance in zip(normals, distances, strict=True)}
    assert found == pytest.approx({(0, 0, 1): 1.2, (-1, 0, 0): 3.5}, abs=0.003)


def test_a_depth_bias_comes_out_of_a_plane_again():
    bias = np.zeros(TERMS)
    bias[DEPTH_BIAS] = np.random.default_rng(0).normal(0, 0.0006, DEPTH_BIAS.stop)
    bias[:3] = 0.004
    view = view_of(SCENE[:2], POSE, noise=0.002)
    bent, true = planes_in(miscalibrated(view, bias)), planes_in(view)
    assert np.abs(bent.coefficients - true.coefficients).max() > 0.002
    assert_allclose(bent.calibrated(bias).coefficients, true.coefficients, atol=4e-4)


def test_the_filter_equals_batch_least_squares():
    rng, steps, process, noise = np.random.default_rng(0), 25, 0.01, 0.015
    normals = np.array([[0, 0, 1], [1, 0, 0], [-0.5, 0.75**0.5, 0]])
    offsets, path = np.array([-1, -2, -1.5]), np.cumsum(rng.normal(0, 0.05, (steps, 3)), axis=0)
    moves = np.diff(path, axis=0, prepend=0) + rng.normal(0, process, path.shape)
    distances = path @ normals.T - offsets + rng.normal(0, noise, (steps, 3))
    kalman = PlaneFilter(np.zeros(3))
    for move, seen in zip(moves, distances, strict=True):
        kalman.move_to(kalman.position + move, process**2 * np.eye(3))
        kalman.observe(normals, seen, np.full(3, noise))

    by_move = np.hstack([np.eye(3 * steps) - np.eye(3 * steps, k=-3), np.zeros((3 * steps, 3))])
    by_distance = np.hstack([np.kron(np.eye(steps), normals), -np.tile(np.eye(3), (steps, 1))])
    design = np.vstack([by_move / process, by_distance / noise])
    batch = np.linalg.lstsq(design, np.append(moves / process, distances / noise), None)[0]
    assert_allclose([*kalman.position, *kalman.offsets], batch[-6:], atol=1e-9)
    covariance = np.linalg.inv(design.T @ design)[-6:-3, -6:-3]
    assert_allclose(kalman.position_covariance, covariance, atol=1e-12)


def test_the_filter_forgets_the_planes_seen_longest_ago():
    kalman, up = PlaneFilter(np.zeros(3)), np.array([[0.0, 0, 1]] * 2)
    for map_store in range(2, 2 * MAX_PLANES):
        kalman.observe(up, np.array([1.0, map_store]), np.full(2, 0.02))
    assert (-kalman.offsets).tolist() == [1, *range(MAX_PLANES + 1, 2 * MAX_PLANES)]
