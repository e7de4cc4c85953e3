"""The values of the plane and segment residuals; `test_factors` checks their Jacobians."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from plumbline_slam.backend.factors.plane_direction import PlaneDirectionFactor
from plumbline_slam.backend.factors.plane_observation import PlaneObservationFactor
from plumbline_slam.backend.factors.segment_direction import SegmentDirectionFactor, Segments
from plumbline_slam.backend.variables import NONE
from plumbline_slam.frontend.rgbd.calibration import TERMS
from plumbline_slam.geometry import se3
from scenes import random_pose

CALIBRATED = {"calibration": np.zeros((1, TERMS))}


@pytest.fixture(params=range(4))
def rng(request):
    return np.random.default_rng(request.param)


def test_a_true_observation_has_no_residual(rng):
    pose, points, first = random_pose(rng), rng.normal(size=(3, 3)), np.zeros(1, int)
    world = se3.apply(pose, points)
    normal = se3.unit(np.cross(world[1] - world[0], world[2] - world[0]))
    seen = np.linalg.solve(points, np.ones(3))[None]
    factor = PlaneObservationFactor(first, first, seen, np.eye(3)[None], np.zeros((1, 3, TERMS)))
    values = {"poses": pose[None], "planes": np.append(normal, normal @ world[0])[None]}
    assert_allclose(factor.linearise(values | CALIBRATED).residuals, 0, atol=1e-9)


def test_the_directions_of_a_wall_a_floor_and_a_slanted_plane(rng):
    azimuths, sigmas = rng.normal() + np.array([1.0, 0.0]), np.array([0.5, 2.0, 1.0])
    true = np.array([[np.cos(azimuths[1]), np.sin(azimuths[1]), 0], [0, 0, 1], [1, 0, 1]])
    normals = se3.unit(true + rng.normal(0, 0.02, (3, 3)))
    values = {"planes": np.column_stack([normals, np.ones(3)]), "azimuths": azimuths[:, None]}
    linearised = PlaneDirectionFactor(sigmas, right_angles=False).linearise(values)
    sines = np.linalg.norm(np.cross(normals[:2], true[:2]), axis=1)
    assert_allclose(np.linalg.norm(linearised.residuals, axis=1), [*(sines / sigmas[:2]), 0])
    assert linearised.indices[:, 1].tolist() == [1, NONE, NONE]


def test_level_upright_stray_and_ambiguous_segments(rng):
    poses, keyframes = np.array([random_pose(rng), random_pose(rng)]), np.array([0, 1, 0, 1])
    in_map = se3.unit(np.array([[1, 0.01, 1], [1, 1, -0.01], [1, 1, 1], [1, 0.01, 0.01]]))
    circles = np.einsum("nji,nj->ni", poses[keyframes, :3, :3], in_map)
    factor = SegmentDirectionFactor(Segments(keyframes, circles, np.full(4, 0.5)), False)
    linearised = factor.linearise({"poses": poses, "azimuths": np.zeros((1, 1))} | CALIBRATED)
    assert linearised.indices[:, 1].tolist() == [0, NONE, NONE, NONE]
    assert_allclose(linearised.residuals[:, 0], [2 * in_map[0, 1], 2 * in_map[1, 2], 0, 0])
    assert not linearised.jacobians[2:].any()
