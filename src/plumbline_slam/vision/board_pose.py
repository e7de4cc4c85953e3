"""The camera's pose from the corners of a board, and how well they fix it."""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera

MIN_CORNER_SIGMA = 0.1
"""Pixels. Residuals below this do not show the errors that all corners share."""
MAX_ERROR_PIXELS, MAX_ERROR_SHARE = 1.0, 0.01
"""A fit is bad if its RMS error is above both: in pixels, and as a share of the corners' spread."""
OUTLIER_MEDIANS = 5.0
"""A corner whose error is so many times the median was moved by something in front of it."""
RIVAL_CHI_SQUARED = 12.0
"""A second pose that fits worse by less than this may be the true one."""
MAX_STEPS = 10
SETTLED_PIXELS = 0.003
"""The fit ends once a step moves no corner further."""


@dataclass(frozen=True)
class Sighting:
    """Where the camera was when it saw the board."""

    board_from_camera: Array
    """4x4, of the optical frame."""
    information: Array
    """6x6, of a small motion of the camera as in `geometry.se3`."""


class _Fit(NamedTuple):
    board_from_camera: Array
    errors: Array
    """N pixels."""
    jacobian: Array

    @property
    def cost(self) -> float:
        return float(self.errors @ self.errors)


def locate(points: Array, pixels: Array, camera: Camera) -> Sighting | None:
    """The pose from which the board's `points` (Nx3) appear at raw `pixels`, if one fits."""
    fits = _fits(points, pixels, camera)
    if fits:
        errors = fits[0].errors
        is_kept = errors < OUTLIER_MEDIANS * max(np.median(errors), MIN_CORNER_SIGMA)
        if not is_kept.all():
            fits = _fits(points[is_kept], pixels[is_kept], camera)
    if not fits:
        return None
    best, count = fits[0], len(fits[0].errors)
    spread = np.sqrt(pixels.var(axis=0).sum())
    is_bad = np.sqrt(best.cost / count) > max(MAX_ERROR_PIXELS, MAX_ERROR_SHARE * spread)
    if is_bad or count < 4 or best.board_from_camera[2, 3] <= 0:
        return None
    variance = max(best.cost / (2 * count - 6), MIN_CORNER_SIGMA**2)
    information = best.jacobian.T @ best.jacobian / variance
    # A small, distant board looks much the same when it is tilted the other way.
    for rival in fits[1:]:
        if rival.cost - best.cost < RIVAL_CHI_SQUARED * variance:
            apart = se3.to_vector(se3.invert(best.board_from_camera) @ rival.board_from_camera)
            pull = information @ apart
            # Adds `outer(apart, apart)` to the covariance (Sherman and Morrison's formula).
            information = information - np.outer(pull, pull) / (1 + apart @ pull)
    return Sighting(best.board_from_camera, information)


def through_lens(points: Array, camera: Camera) -> tuple[Array, Array]:
    """The raw pixels of points in the optical frame, and their Jacobian (2Nx6) as it moves."""
    zero, terms = np.zeros(3), np.array(camera.distortion if camera.is_distorted else [0.0] * 4)
    if _is_fisheye(camera):
        pixels, jacobian = cv2.fisheye.projectPoints(points[None], zero, zero, camera.matrix, terms)
        return pixels.reshape(-1, 2), -jacobian[:, [11, 12, 13, 8, 9, 10]]
    pixels, jacobian = cv2.projectPoints(points, zero, zero, camera.matrix, terms)
    return pixels.reshape(-1, 2), -jacobian[:, [3, 4, 5, 0, 1, 2]]


def flat_rays(pixels: Array, camera: Camera) -> Array:
    """x and y (Nx2) at depth one behind raw pixels."""
    undistort = cv2.fisheye.undistortPoints if _is_fisheye(camera) else cv2.undistortPoints
    terms = np.array(camera.distortion if camera.is_distorted else [0.0] * 4)
    return undistort(pixels.reshape(-1, 1, 2), camera.matrix, terms).reshape(-1, 2)


def _is_fisheye(camera: Camera) -> bool:
    return camera.is_distorted and camera.model == "equidistant"


def _fits(points: Array, pixels: Array, camera: Camera) -> list[_Fit]:
    """The two poses that a plane allows, the better first."""
    flat = flat_rays(pixels, camera)
    try:
        fits = [_refined(start, points, pixels, camera) for start in _starts(points, flat)]
    except np.linalg.LinAlgError:
        return []
    return sorted((fit for fit in fits if np.isfinite(fit.cost)), key=lambda fit: fit.cost)


def _starts(points: Array, flat: Array) -> list[Array]:
    """`board_from_camera` by the homography to rays (Nx2 at depth one), and tilted oppositely."""
    centre = points.mean(axis=0)
    homography = cv2.findHomography((points - centre)[:, :2], flat)[0] if len(flat) > 3 else None
    if homography is None:
        return []
    x, y, position = homography.T / np.linalg.norm(homography[:, :2], 2)
    rotation = se3.nearest_rotation(np.column_stack([x, y, se3.cross(x, y)]))
    view = se3.unit(position)
    other = (np.eye(3) - 2 * np.outer(view, view)) @ rotation * (1, 1, -1)
    return [se3.invert(se3.compose(turn, position - turn @ centre)) for turn in (rotation, other)]


def _refined(board_from_camera: Array, points: Array, pixels: Array, camera: Camera) -> _Fit:
    """Gauss-Newton on the error in raw pixels, where the corners' noise is even."""
    for steps_left in reversed(range(MAX_STEPS)):
        seen, jacobian = through_lens(se3.apply(se3.invert(board_from_camera), points), camera)
        step = np.linalg.solve(jacobian.T @ jacobian, jacobian.T @ (pixels - seen).ravel())
        if not steps_left or not np.abs(jacobian @ step).max() > SETTLED_PIXELS:
            break
        board_from_camera = board_from_camera @ se3.from_vector(step)
    return _Fit(board_from_camera, np.linalg.norm(pixels - seen, axis=1), jacobian)
