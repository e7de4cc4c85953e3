"""Loop verification by direct Sim(3) alignment (Li et al., Sec. 3.2.2), in both directions."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.direct.alignment import Fit, KeyPoints, align, depth_pyramid
from plumbline_slam.frontend.direct.depth_filter import SemiDense
from plumbline_slam.frontend.direct.gradient_image import Brightness, gradient_pyramid
from plumbline_slam.frontend.features.detection import Features, detect_features
from plumbline_slam.frontend.rgbd.view import View
from plumbline_slam.geometry import sim3
from plumbline_slam.geometry.camera import Camera

MIN_DEPTHS = 500
"""A keyframe with fewer measured pixels cannot confirm a place."""
MIN_OVERLAP = 0.4
MIN_AGREEMENT = 0.75
MIN_DEPTH_AGREEMENT = 0.6
"""In each direction: least share of points in view, and least photometric and depth inlier
ratios."""
FLOOR = np.array([0.002] * 3 + [math.radians(0.1)] * 3 + [0.01])
"""Sigma floor of a loop edge: translation as a share of the depth, radians, and log scale."""
MAX_CHI_SQUARE = 50.0
"""Gate on the difference between the forward and backward alignments."""


class SemiDenseKeyframe(NamedTuple):
    camera: Camera
    image: Array
    depths: SemiDense

    def features(self) -> Features:
        """ORB features, with the depths dilated by one pixel to cover nearby corners."""
        inverse = np.zeros(self.image.shape, np.float32)
        inverse[self.depths.pixels[:, 1], self.depths.pixels[:, 0]] = self.depths.inverse_depths
        spread = cv2.dilate(inverse, np.ones((3, 3), np.uint8))
        return detect_features(
            View(self.camera, self.image, np.where(inverse > 0, inverse, spread))
        )


def similarity_between(
    old: SemiDenseKeyframe, new: SemiDenseKeyframe, guess: Array
) -> tuple[Array, Array] | None:
    """`old_from_new` and its 7x7 information, if the two are one place."""
    if min(len(old.depths), len(new.depths)) < MIN_DEPTHS or old.camera != new.camera:
        return None
    if (forward := _aligned(old, new, guess)) is None:
        return None
    old_from_new = sim3.scaled(forward.key_from_camera, forward.scale)
    if (backward := _aligned(new, old, np.linalg.inv(old_from_new))) is None:
        return None
    floor = FLOOR / np.where(np.arange(7) < 3, new.depths.typical, 1.0)
    # The fit's translations are in the old keyframe's unit, and an edge's in the new one's.
    units = np.where(np.arange(7) < 3, 1 / forward.scale, 1.0)
    covariance = np.linalg.inv(forward.information + np.eye(7)) * np.outer(units, units)
    information = np.linalg.inv(covariance + np.diag(floor**2))
    round_trip = sim3.scaled(backward.key_from_camera, backward.scale) @ old_from_new
    error = sim3.to_vector(round_trip)
    return (old_from_new, information) if error @ information @ error < MAX_CHI_SQUARE else None


def _aligned(key: SemiDenseKeyframe, other: SemiDenseKeyframe, guess: Array) -> Fit | None:
    points = KeyPoints(gradient_pyramid(key.image, key.camera), key.depths.dense(key.image.shape))
    pyramid = gradient_pyramid(other.image, other.camera)
    depths = depth_pyramid(other.depths.dense(other.image.shape), len(pyramid))
    start = Fit(sim3.rigid(guess), Brightness(), float(sim3.scale_of(guess)))
    fit = align(points, pyramid, start, depths=depths)
    is_same = fit.agreement > MIN_AGREEMENT and fit.depth_agreement > MIN_DEPTH_AGREEMENT
    return fit if is_same and fit.overlap > MIN_OVERLAP else None
