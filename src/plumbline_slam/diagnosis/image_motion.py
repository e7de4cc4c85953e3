"""Camera motion between two downsampled views, estimated without the odometry's rotation."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.diagnosis.small_view import WINDOW, SmallView, features
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera

FLOW_LEVELS = 2
LEAST_TEXTURE = 1e-7
"""`minEigThreshold` of OpenCV's Lucas-Kanade flow, so low that a plain edge passes."""
ROUND_TRIP = 4.0
"""Largest forward-backward tracking error of a feature, in sigmas."""
MIN_FEATURES = 8
MIN_INLIER_SHARE, INLIER_WIDTH = 0.7, 3.0
ROBUST_WIDTHS = (30.0, 8.0, 4.0, 2.5, 2.5)
"""Width of the Cauchy weight in each iteration of the fit, in sigmas."""
UNKNOWN_DEPTH_SIGMA, KNOWN_DEPTH_SIGMA = 2.0, 0.02
"""Sigma of a feature's inverse depth without and with a reading, as a fraction of the view's
median. Without a reading it is wide, since the errors of neighbours are correlated."""
SHIFT_SIGMA = 0.1
"""Prior sigma of a step's translation, as a fraction of the view's typical depth."""
NEAR_SCENE, USUAL_SCENE = 1.0, 3.0
"""Scene depth in metres: for the prior along the odometry's travel, and for the initial guess."""
LATERAL_SIGMA, MIN_SHIFT_SIGMA = 0.01, 0.001
"""Prior sigma across the odometry's travel: as a fraction of it, and the floor. With a wider prior
the fit finds a sideways step, whose epipolar lines explain any flow."""
REWARP_TURN = math.radians(3.0)
"""A larger turn distorts the patches, so they are tracked again with the turn taken out."""
MAX_TURN_SIGMA = math.radians(1.5)
"""A step with a larger rotation sigma about any axis is rejected."""
MAX_DISTANCE_SIGMA = 0.25
"""The largest relative sigma of a step's length."""


class ImageStep(NamedTuple):
    turn: Array
    """The camera's rotation vector, in its optical frame."""
    covariance: Array
    """3x3 covariance of `turn`, in rad^2."""
    distance: float
    """How far the camera moved, in the depth's metres. NaN if that is not known."""


class _Matches(NamedTuple):
    rays: Array
    seen: Array
    """Nx3 each, at depth one: the features before, and after."""
    covariances: Array
    """Nx2x2 covariances of `seen`, in normalised image coordinates."""
    inverse_depths: Array


class _Shift(NamedTuple):
    """Prior on the scene's translation relative to the camera, in units of its typical depth."""

    start: Array
    covariance: Array
    """3x3; the prior's mean is zero."""


def image_step(
    camera: Camera, before: SmallView, after: SmallView, travel: Array
) -> ImageStep | None:
    """The motion from `before` to `after`; None if too few features can be tracked.

    One camera can hardly tell a pan from a step sideways. `travel`, the odometry's translation in
    the optical frame, settles that, as long as the images agree with it.
    """
    pixels, covariances = features(before.image)
    if len(pixels) < MIN_FEATURES:
        return None
    priors = [_Shift(np.zeros(3), np.eye(3) * SHIFT_SIGMA**2)]
    if before.inverse_depth is None:
        line = travel / max(NEAR_SCENE, float(np.linalg.norm(travel)))
        across = LATERAL_SIGMA**2 * (line @ line) + MIN_SHIFT_SIGMA**2
        start = -line * NEAR_SCENE / USUAL_SCENE
        priors.insert(0, _Shift(start, np.outer(line, line) + np.eye(3) * across))

    def followed(guess: Array) -> ImageStep | None:
        rotation = se3.rotation_from_vector(-guess)
        matches = _matched(camera, before, after, pixels, covariances, rotation)
        steps = (_fit(matches, rotation, prior) for prior in priors if matches is not None)
        return next(filter(None, steps), None)

    guess = _rough_turn(camera, before.image, after.image)
    step = followed(guess) or followed(np.zeros(3))
    if step is not None and np.linalg.norm(step.turn - guess) > REWARP_TURN:
        step = followed(step.turn)
    is_sure = step is not None and step.covariance.diagonal().max() < MAX_TURN_SIGMA**2
    return step if is_sure else None


def _rough_turn(camera: Camera, before: Array, after: Array) -> Array:
    """The pan that best lines up the images' vertical edges."""
    first, second = (
        cv2.Sobel(cv2.pyrDown(image), cv2.CV_32F, 1, 0).sum(axis=0) for image in (before, after)
    )
    first, second = (np.sign(each) * np.sqrt(np.abs(each)) for each in (first, second))
    reach = len(first) // 2
    scores = np.correlate(np.pad(second, reach), first)
    return np.array([0.0, -math.atan(2 * (int(scores.argmax()) - reach) / camera.fx), 0.0])


def _matched(
    camera: Camera,
    before: SmallView,
    after: SmallView,
    pixels: Array,
    covariances: Array,
    after_from_before: Array,
) -> _Matches | None:
    rays = camera.rays(pixels)
    kept = camera.sees(rays @ after_from_before.T)
    if kept.sum() < MIN_FEATURES:
        return None
    pixels, rays, covariances = pixels[kept], rays[kept], covariances[kept]
    warp = camera.matrix @ after_from_before @ np.linalg.inv(camera.matrix)
    size = before.image.shape[::-1]
    turned = cv2.warpPerspective(before.image, warp, size, borderMode=cv2.BORDER_REPLICATE)
    expected = camera.project(rays @ after_from_before.T).astype(np.float32)
    seen, there = _flow(turned, after.image, expected)
    returned, back = _flow(after.image, turned, seen)
    residuals = _chi2(returned - expected, np.linalg.inv(covariances))
    found = there & back & (residuals < ROUND_TRIP**2)
    if found.sum() < max(MIN_FEATURES, len(found) / 2):
        return None
    inverse = np.zeros(len(pixels))
    if before.inverse_depth is not None:
        inverse = before.inverse_depth[pixels[:, 1].astype(int), pixels[:, 0].astype(int)]
    return _Matches(
        rays[found], camera.rays(seen[found]), covariances[found] / camera.fx**2, inverse[found]
    )


def _flow(source: Array, target: Array, start: Array) -> tuple[Array, Array]:
    end, status, _ = cv2.calcOpticalFlowPyrLK(
        source,
        target,
        start,
        start.copy(),
        winSize=(WINDOW, WINDOW),
        maxLevel=FLOW_LEVELS,
        minEigThreshold=LEAST_TEXTURE,
    )
    return end, status.ravel() > 0


def _chi2(residuals: Array, information: Array) -> Array:
    return np.einsum("ni,nij,nj->n", residuals, information, residuals)


def _fit(matches: _Matches, rotation: Array, expected: _Shift) -> ImageStep | None:
    """The motion that explains the matches, starting from `rotation`.

    A feature with no depth is put at the typical one, and may slide along its epipolar line. So
    one fit serves a turn on the spot, a drive with one camera, and depth in any unit.
    """
    rays, seen, noise, inverse = matches
    has_depth = inverse > 0
    typical = float(np.median(inverse[has_depth])) if has_depth.sum() >= MIN_FEATURES else math.nan
    has_depth &= math.isfinite(typical)
    relative_inverse_depth = np.where(has_depth, inverse / typical, 1.0)
    depth_sigmas = np.where(has_depth, KNOWN_DEPTH_SIGMA, UNKNOWN_DEPTH_SIGMA)
    prior, shift = np.eye(6), expected.start
    prior[:3, :3] = np.linalg.inv(expected.covariance)
    by_point = np.tile(np.eye(2, 3), (len(rays), 1, 1))
    by_point[:, :, 2] = -seen[:, :2]
    for width in ROBUST_WIDTHS:
        turned = rays @ rotation.T
        residuals = -(by_point @ (turned + relative_inverse_depth[:, None] * shift)[..., None])[
            ..., 0
        ]
        slide = by_point @ shift * depth_sigmas[:, None]
        information = np.linalg.inv(noise + slide[:, :, None] * slide[:, None])
        chi2 = _chi2(residuals, information)
        design = np.concatenate(
            [by_point * relative_inverse_depth[:, None, None], -by_point @ se3.skew(turned)], axis=2
        )
        weighted = (information / (1 + chi2 / width**2)[:, None, None] @ design).reshape(-1, 6).T
        covariance = np.linalg.inv(weighted @ design.reshape(-1, 6) + prior)
        change = covariance @ (weighted @ residuals.ravel() - prior[:, :3] @ shift)
        shift, rotation = shift + change[:3], se3.rotation_from_vector(change[3:]) @ rotation
    if (chi2 < INLIER_WIDTH**2).sum() < max(MIN_FEATURES, MIN_INLIER_SHARE * len(rays)):
        return None
    length = float(np.linalg.norm(shift))
    is_known = np.trace(covariance[:3, :3]) < (MAX_DISTANCE_SIGMA * length) ** 2
    distance = length / typical if is_known else math.nan
    return ImageStep(-se3.rotation_vector(rotation), covariance[3:, 3:], distance)
