import numpy as np
from numpy.testing import assert_allclose

from plumbline_slam.frontend.rgbd.flow import derotated_translation, translation_by_flow
from plumbline_slam.geometry import se3
from scenes import ROOM, camera_at, view_of

SHIFT = np.array([0.06, -0.02, 0.08])


def test_translation_withstands_outliers_and_gains_from_points_without_depth():
    errors = {10: [], 200: []}
    for seed in range(10):
        rng = np.random.default_rng(seed)
        points = rng.uniform((-1, -1, 1.5), (1, 1, 3), (200, 3))
        rays = (points + SHIFT) / (points + SHIFT)[:, 2:]
        rays[:, :2] += rng.normal(0, 0.3 / 260, (200, 2))
        rays[::10, :2] += rng.normal(0, 0.05, (20, 2))
        has_depth = np.arange(200) < 10
        points[~has_depth] /= points[~has_depth, 2:]
        for count, found in errors.items():
            shift = derotated_translation(points[:count], has_depth[:count], rays[:count], 260.0)
            found.append(np.linalg.norm(shift - SHIFT))
    assert np.mean(errors[200]) < np.mean(errors[10]) < 0.005


def test_flow_measures_a_step_of_known_rotation():
    before, after = camera_at(), camera_at(0.06, 0.05, yaw=0.15)
    truth = se3.invert(before) @ after
    guess = se3.compose(truth[:3, :3], np.zeros(3))
    found = translation_by_flow(view_of(ROOM, before), view_of(ROOM, after), guess)
    assert_allclose(found[:3, 3], truth[:3, 3], atol=0.005)
    blank = [view_of(ROOM, p, textured=False, seed=k) for k, p in enumerate((before, after))]
    assert translation_by_flow(*blank, guess) is None
