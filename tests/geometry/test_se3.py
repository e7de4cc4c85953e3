import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from plumbline_slam.geometry import se3
from scenes import derivative, random_pose

vectors = st.lists(st.floats(-1.8, 1.8), min_size=3, max_size=3).map(np.array)
generators = st.integers(0, 2**32).map(np.random.default_rng)


@given(vectors)
def test_exponential_agrees_with_scipy_and_the_logarithm_undoes_it(vector):
    matrix = se3.rotation_from_vector(vector)
    assert_allclose(matrix, Rotation.from_rotvec(vector).as_matrix(), atol=1e-12)
    assert_allclose(se3.rotation_vector(matrix), vector, atol=1e-12)


@pytest.mark.parametrize("axis", [[1, 0, 0], [0, -1, 0], [0, 0, 1], [0.6, -0.8, 0]])
def test_logarithm_is_precise_next_to_half_a_turn(axis):
    vector = np.array(axis) * (np.pi - 1e-9)
    assert_allclose(
        se3.rotation_vector(Rotation.from_rotvec(vector).as_matrix()), vector, atol=1e-9
    )


@given(vectors, vectors)
def test_cross_is_numpys(a, b):
    assert_allclose(se3.cross(a, b), np.cross(a, b), atol=1e-12)


@given(generators)
def test_adjoint_moves_a_small_motion_between_frames(rng):
    pose = random_pose(rng)
    numeric = derivative(lambda s: se3.to_vector(pose @ se3.from_vector(s) @ se3.invert(pose)), 6)
    assert_allclose(se3.adjoint(pose), numeric, atol=1e-7)


@given(generators)
def test_fit_rigid_recovers_a_transform_from_flat_points(rng):
    pose, points = random_pose(rng), rng.normal(size=(8, 3)) * [1, 1, 0]
    assert_allclose(se3.fit_rigid(points, se3.apply(pose, points)), pose, atol=1e-9)


@pytest.mark.parametrize("target", [[0, 0, 1], [0, 0, -1], [0.6, 0, -0.8]])
def test_rotation_between_takes_the_short_way(target):
    rotation = se3.rotation_between(np.array([0.0, 0, 1]), np.array(target, float))
    assert_allclose(rotation[:, 2], target, atol=1e-12)
    assert se3.rotation_angle(rotation) == pytest.approx(np.arccos(target[2]), abs=1e-7)


def test_renormalising_stops_rounding_errors_from_growing():
    start = pose = random_pose(np.random.default_rng(0))
    for _ in range(200):
        pose = se3.renormalised(pose @ se3.invert(pose) @ pose)
    assert_allclose(pose, start, atol=1e-11)
