import numpy as np
import pytest
from numpy.testing import assert_allclose

from plumbline_slam.frontend.rgbd.surface import measure_surface
from plumbline_slam.geometry import se3
from plumbline_slam.map.landmarks.planes import PlaneLandmarks, floor_height
from plumbline_slam.structure.planes import observe_planes
from scenes import CAMERA, FLOOR, camera_at, view_of

SCENE = np.array([FLOOR, [-1, 0, 0, -3.0]], float)


def mapped(true_poses, believed_poses, parts=(0, 0)):
    landmarks = PlaneLandmarks()
    for index, pose in enumerate(true_poses):
        view = view_of(SCENE, pose, noise=0.001)
        surface = measure_surface(view.inverse_depth, CAMERA)
        planes = observe_planes(view, surface, pose[:3, :3])
        landmarks.add(index, planes, surface.noise, np.array(believed_poses), np.array(parts))
    return landmarks


def test_a_plane_seen_again_is_one_landmark_with_a_wider_rectangle():
    poses = np.array([camera_at(pitch=0.3), camera_at(0.3, 1.0, pitch=0.3)])
    landmarks = mapped(poses, poses)
    planes = landmarks.rectangles(poses, 0.0)
    assert len(planes) == 2
    wall = planes.corners[planes.normals[:, 0].argmin()]
    assert_allclose(wall[:, 0], 3.0, atol=0.01)
    assert_allclose([wall[:, 1].min(), wall[:, 1].max()], [-1.9, 2.7], atol=0.15)
    assert floor_height(planes, 1.2) == pytest.approx(0, abs=0.005)
    assert_allclose(np.sin(landmarks.wall_azimuths(False)), [0], atol=0.002)


def test_patches_far_apart_are_not_one_plane():
    poses = [camera_at(pitch=0.3), camera_at(y=9.0, pitch=0.3)]
    assert len(mapped(poses, poses)) == 4


def test_parts_that_nothing_ties_share_no_plane_until_they_are_one():
    poses, parts = np.array([camera_at(pitch=0.3), camera_at(0.2, pitch=0.3)]), np.arange(2)
    landmarks = mapped(poses, poses, parts)
    landmarks.regroup(poses, parts)
    assert len(landmarks) == 4
    landmarks.regroup(poses, 0 * parts)
    assert len(landmarks) == 2


def test_a_wall_doubled_by_drift_merges_once_the_poses_are_corrected():
    true = np.array([camera_at(pitch=0.3), camera_at(0.2, pitch=0.3)])
    drifted = np.array([true[0], camera_at(0.5, pitch=0.3)])
    landmarks = mapped(true, drifted)
    assert len(landmarks) == 3
    landmarks.carry(true @ se3.invert(drifted))
    landmarks.regroup(true, np.zeros(2, int))
    assert_allclose(sorted(landmarks.offsets), [-3, 0], atol=0.01)
    assert np.bincount(landmarks.owners).tolist() == [2, 2]
