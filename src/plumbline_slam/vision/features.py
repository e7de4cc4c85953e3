"""Binary point features with depth, and the pose between two sets of them."""

from dataclasses import dataclass

import cv2
import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3, sim3
from plumbline_slam.vision.view import View

MAX_FEATURES = 300
FAST_THRESHOLD = 10
"""Grey levels; half of OpenCV's default, for walls that are nearly blank."""
PATCH = 19
"""Pixels; smaller than OpenCV's default, to suit the working image."""
RATIO = 0.85
"""A match must beat the runner-up by this ratio of distances."""
MAX_HAMMING = 70
HYPOTHESES = 256
INLIER_METRES = 0.02
INLIER_SHARE = 0.025
"""Matched points must meet to within so many metres, plus this share of their range."""
INLIER_ANGLE = 0.012
"""Or, where only rays are compared, to within so many radians."""
MIN_INLIERS = 10
DESCRIPTOR_BYTES = 32


@dataclass(frozen=True)
class Features:
    points: Array
    """Nx3 in the optical frame."""
    descriptors: Array
    """Nx32 uint8 ORB descriptors."""


def detect_features(view: View) -> Features:
    orb = cv2.ORB.create(
        MAX_FEATURES, 1.3, 4, edgeThreshold=PATCH, patchSize=PATCH, fastThreshold=FAST_THRESHOLD
    )
    keypoints, descriptors = orb.detectAndCompute(view.image, None)
    if not keypoints:
        return Features(np.empty((0, 3)), np.empty((0, DESCRIPTOR_BYTES), np.uint8))
    points, has_depth = view.points_at(np.array([keypoint.pt for keypoint in keypoints]))
    return Features(points[has_depth], descriptors[has_depth])


def pose_from_features(key: Features, query: Features) -> Array | None:
    """`key_from_query` by RANSAC over matched points, or None if too few agree."""
    source, target = _matches(key, query)
    return _consensus(source, target) if len(source) >= MIN_INLIERS else None


def similarity_from_features(key: Features, query: Features) -> Array | None:
    """The same where the two have different units: the pose is from the query's rays alone."""
    source, target = _matches(key, query)
    if len(source) < MIN_INLIERS:
        return None
    flat, lens = source[:, :2] / source[:, 2:], (np.eye(3), np.zeros(4))
    _, turn, shift, inliers = cv2.solvePnPRansac(
        target, flat, *lens, None, None, False, HYPOTHESES, INLIER_ANGLE, flags=cv2.SOLVEPNP_AP3P
    )
    if inliers is None or len(inliers) < MIN_INLIERS:
        return None
    query_from_key = se3.from_vector(np.append(shift, turn))
    ratios = (se3.apply(query_from_key, target)[:, 2] / source[:, 2])[inliers.astype(int)]
    unit = float(np.median(ratios))
    return sim3.scaled(se3.invert(query_from_key), unit) if unit > 0 else None


def _matches(key: Features, query: Features) -> tuple[Array, Array]:
    """The query's points and the key's that look like them (Nx3 each)."""
    if min(len(key.points), len(query.points)) < MIN_INLIERS:
        return query.points[:0], key.points[:0]
    ranked = cv2.BFMatcher(cv2.NORM_HAMMING).knnMatch(query.descriptors, key.descriptors, 2)
    pairs = {
        best.trainIdx: best.queryIdx
        for best, second in ranked
        if best.distance < min(MAX_HAMMING, RATIO * second.distance)
    }
    return query.points[list(pairs.values())], key.points[list(pairs)]


def _consensus(source: Array, target: Array) -> Array | None:
    triples = np.random.default_rng(0).integers(len(source), size=(HYPOTHESES, 3))
    poses = _triangle_frames(target[triples]) @ se3.invert(_triangle_frames(source[triples]))
    moved = source @ poses[:, :3, :3].transpose(0, 2, 1) + poses[:, None, :3, 3]
    limit = INLIER_METRES + INLIER_SHARE * np.linalg.norm(target, axis=1)
    votes = np.linalg.norm(moved - target, axis=2) < limit
    inliers = votes[votes.sum(axis=1).argmax()]
    for _ in range(2):
        if inliers.sum() < 3:
            return None
        pose = se3.fit_rigid(source[inliers], target[inliers])
        inliers = np.linalg.norm(se3.apply(pose, source) - target, axis=1) < limit
    return pose if inliers.sum() >= MIN_INLIERS else None


def _triangle_frames(corners: Array) -> Array:
    """A frame fixed to each triangle (Nx3x3)."""
    along = se3.unit(corners[:, 1] - corners[:, 0])
    normal = se3.unit(se3.cross(along, corners[:, 2] - corners[:, 0]))
    axes = np.stack([along, se3.cross(normal, along), normal], axis=-1)
    return se3.compose(axes, corners.mean(axis=1))
