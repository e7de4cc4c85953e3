import numpy as np
from numpy.testing import assert_allclose

from plumbline_slam.geometry import se3
from plumbline_slam.vision.features import Features, pose_from_features
from plumbline_slam.vision.flow import derotated_translation, translation_by_flow
from plumbline_slam.vision.place_index import COMMON_WORD, WORD_TABLES, PlaceIndex
from scenes import ROOM, camera_at, pose_error, random_pose, view_of

SHIFT = np.array([0.06, -0.02, 0.08])


def flipped(descriptors, rng, share):
    return descriptors ^ np.packbits(rng.random((len(descriptors), 256)) < share, axis=1)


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


def test_features_give_the_pose_only_if_their_geometry_agrees():
    rng = np.random.default_rng(0)
    pose, points = random_pose(rng), rng.uniform(-2, 2, (100, 3))
    descriptors = rng.integers(0, 256, (100, 32), np.uint8)
    key = Features(se3.apply(pose, points), descriptors)
    points[:60] = rng.uniform(-2, 2, (60, 3))
    query = Features(points, flipped(descriptors, rng, 0.1))
    assert (pose_error(pose_from_features(key, query), pose) < 1e-5).all()
    assert pose_from_features(key, Features(points[::-1], query.descriptors)) is None


def test_the_index_finds_the_image_that_shares_a_third_of_its_features():
    rng = np.random.default_rng(0)
    images, index = rng.integers(0, 256, (200, 150, 32), np.uint8), PlaceIndex()
    assert len(index.most_alike(images[0])) == 0
    for image in images:
        index.add(image)
    for wanted in (0, 77, 199):
        others = rng.integers(0, 256, (100, 32), np.uint8)
        query = np.vstack([flipped(images[wanted, :50], rng, 0.1), others])
        assert index.most_alike(query)[0] == wanted


def test_a_word_that_every_image_has_is_neither_kept_nor_read():
    common = np.random.default_rng(0).integers(0, 256, (20, 32), np.uint8)
    index, voted = PlaceIndex(), []
    for _ in range(3 * COMMON_WORD):
        index.add(common)
        voted.append(len(index.most_alike(common)))
    assert (max(voted), voted[-1]) == (COMMON_WORD, 0)
    assert index._entry_count <= (COMMON_WORD + 1) * WORD_TABLES * len(common)
