from dataclasses import replace

import cv2
import numpy as np

from plumbline_slam.frontend.features.detection import Features, detect_features
from plumbline_slam.geometry import se3
from plumbline_slam.place.verification import solve_pose
from scenes import ROOM, camera_at, pose_error, view_of

KEY_FROM_QUERY = se3.from_vector(np.array([0.3, -0.1, 0.2, 0.05, -0.2, 0.4]))
PIXEL = 1 / 260


def features_of(points, descriptors):
    return Features(
        points / points[:, 2:], 1 / points[:, 2], np.full(len(points), PIXEL), descriptors
    )


def two_views(rng, outliers):
    """Of 100 points, with half a pixel of noise and a tenth of the descriptors' bits flipped."""
    points, others = rng.uniform((-1, -1, 1.5), (1, 1, 4), (2, 100, 3))
    descriptors = rng.integers(0, 256, (100, 32), np.uint8)
    key = features_of(se3.apply(KEY_FROM_QUERY, points), descriptors)
    points[:outliers] = others[:outliers]
    points[:, :2] += points[:, 2:] * rng.normal(0, 0.5 * PIXEL, (100, 2))
    points *= rng.normal(1, 0.015, (100, 1))
    return key, features_of(points, descriptors ^ np.packbits(rng.random((100, 256)) < 0.1, axis=1))


def test_the_pose_is_found_among_outliers_and_its_information_is_true():
    chi2 = []
    for seed in range(40):
        found = solve_pose(*two_views(np.random.default_rng(seed), outliers=60))
        assert 38 <= found.consensus <= 42
        error = se3.to_vector(se3.invert(KEY_FROM_QUERY) @ found.key_from_query)
        chi2.append(error @ found.information @ error)
    assert 4.5 < np.mean(chi2) < 7.5


def test_matches_with_no_common_geometry_give_no_pose():
    assert solve_pose(*two_views(np.random.default_rng(0), outliers=100)) is None


def test_a_smaller_copy_of_the_scene_is_told_by_its_depth():
    key, query = two_views(np.random.default_rng(0), outliers=0)
    assert solve_pose(key, replace(query, inverse_depths=1.5 * query.inverse_depths)) is None
    blind = solve_pose(key, replace(query, inverse_depths=np.zeros(100)))
    assert (pose_error(blind.key_from_query, KEY_FROM_QUERY) < (0.01, 0.2)).all()


def test_a_blurred_view_is_placed_the_same_on_every_call():
    poses = camera_at(), camera_at(0.3, 0.1, yaw=0.2)
    old, new = (view_of(ROOM, pose) for pose in poses)
    key, query = (
        detect_features(old),
        detect_features(replace(new, image=cv2.blur(new.image, (5, 1)))),
    )
    first, second = (solve_pose(key, query).key_from_query for _ in range(2))
    assert (pose_error(first, se3.invert(poses[0]) @ poses[1]) < (0.03, 0.6)).all()
    assert (first == second).all()


def test_a_blank_view_has_no_features_and_no_pose():
    view = view_of(ROOM, camera_at())
    blank = detect_features(replace(view, image=np.full_like(view.image, 90)))
    assert blank.points.shape == (0, 3)
    assert (
        solve_pose(blank, detect_features(view)) is solve_pose(detect_features(view), blank) is None
    )
