"""The camera's pose and its information matrix, from the corners of a board."""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.geometry.gauss_newton import newton_step
from plumbline_slam.geometry.pose_steps import stepped
from plumbline_slam.geometry.statistics import chi_square_gate

MIN_CORNER_SIGMA = 0.1
"""Floor on the corner noise (pixels): residuals do not show the errors that all corners share."""
MAX_ERROR_PIXELS, MAX_ERROR_SHARE = 1.0, 0.01
"""A fit is bad if its RMS error is above both: in pixels, and as a share of the corners' spread."""
MAX_STEPS = 10
SETTLED = 1e-3
"""The fit has converged once a step would lower its cost by less than this share."""

_FACING = np.diag([1.0, -1.0, -1.0, 1.0])
"""A camera square on to the board. IPPE fails at half a turn, so it solves relative to this."""


@dataclass(frozen=True)
class BoardDetection:
    """A detection of the board: the camera's pose relative to it."""

    board_from_camera: Array
    """4x4, of the optical frame."""
    information: Array
    """6x6, of a small motion of the camera as in `geometry.se3`."""


class _Fit(NamedTuple):
    board_from_camera: Array
    errors: Array
    """Reprojection error of each corner (N), in pixels."""
    hessian: Array
    """6x6, for errors of one pixel."""

    @property
    def cost(self) -> float:
        return float(self.errors @ self.errors)


def locate(points: Array, pixels: Array, camera: Camera) -> BoardDetection | None:
    """The pose from which the board's `points` (Nx3) appear at raw `pixels`, if one fits."""
    fits = _fits(points, pixels, camera)
    if fits:
        squares = fits[0].errors ** 2
        variance = max(np.median(squares) / chi_square_gate(2, 0.5), MIN_CORNER_SIGMA**2)
        # One view in a thousand loses a sound corner.
        is_kept = squares < chi_square_gate(2, 1 - 1e-3 / len(squares)) * variance
        if not is_kept.all():
            fits = _fits(points[is_kept], pixels[is_kept], camera)
    if not fits:
        return None
    best, count = fits[0], len(fits[0].errors)
    spread = np.sqrt(pixels.var(axis=0).sum())
    is_bad = np.sqrt(best.cost / count) > max(MAX_ERROR_PIXELS, MAX_ERROR_SHARE * spread)
    if is_bad or best.board_from_camera[2, 3] <= 0:
        return None
    variance = max(best.cost / (2 * count - 6), MIN_CORNER_SIGMA**2)
    information = best.hessian / variance
    # A small, distant board looks much the same when it is tilted the other way.
    for rival in fits[1:]:
        if rival.cost - best.cost < chi_square_gate(1) * variance:
            apart = se3.to_vector(se3.invert(best.board_from_camera) @ rival.board_from_camera)
            gradient = information @ apart
            # Adds `outer(apart, apart)` to the covariance (Sherman and Morrison's formula).
            information = information - np.outer(gradient, gradient) / (1 + apart @ gradient)
    return BoardDetection(best.board_from_camera, information)


def through_lens(points: Array, camera: Camera) -> tuple[Array, Array]:
    """Raw pixels of optical-frame points, and their Jacobian (2Nx6) by the camera's motion."""
    zero, terms = np.zeros(3), np.array(camera.distortion if camera.is_distorted else [0.0] * 4)
    if _is_fisheye(camera):
        pixels, jacobian = cv2.fisheye.projectPoints(points[None], zero, zero, camera.matrix, terms)
        return pixels.reshape(-1, 2), -jacobian[:, [11, 12, 13, 8, 9, 10]]
    pixels, jacobian = cv2.projectPoints(points, zero, zero, camera.matrix, terms)
    return pixels.reshape(-1, 2), -jacobian[:, [3, 4, 5, 0, 1, 2]]


def flat_rays(pixels: Array, camera: Camera) -> Array:
    """Normalised image coordinates (Nx2) of raw pixels."""
    undistort = cv2.fisheye.undistortPoints if _is_fisheye(camera) else cv2.undistortPoints
    terms = np.array(camera.distortion if camera.is_distorted else [0.0] * 4)
    return undistort(pixels.reshape(-1, 1, 2), camera.matrix, terms).reshape(-1, 2)


def _is_fisheye(camera: Camera) -> bool:
    return camera.is_distorted and camera.model == "equidistant"


def _fits(points: Array, pixels: Array, camera: Camera) -> list[_Fit]:
    """The two poses that a plane allows, the better first."""
    flat, facing = flat_rays(pixels, camera), se3.apply(_FACING, points)
    try:
        found = cv2.solvePnPGeneric(facing, flat, np.eye(3), np.zeros(4), flags=cv2.SOLVEPNP_IPPE)
    except cv2.error:  # Under four corners.
        return []
    starts = se3.from_vector(np.hstack([np.reshape(found[k], (-1, 3)) for k in (2, 1)]))
    fits = [_refined(start, points, pixels, camera) for start in _FACING @ se3.invert(starts)]
    return sorted((fit for fit in fits if np.isfinite(fit.cost)), key=lambda fit: fit.cost)


def _refined(board_from_camera: Array, points: Array, pixels: Array, camera: Camera) -> _Fit:
    """Gauss-Newton on the reprojection error in raw pixels, where the corner noise is uniform."""
    for steps_left in reversed(range(MAX_STEPS)):
        seen, jacobian = through_lens(se3.apply(se3.invert(board_from_camera), points), camera)
        rows = np.column_stack([jacobian, (seen - pixels).ravel()])
        normal = rows.T @ rows
        step = newton_step(normal)
        if not steps_left or not -step @ normal[:6, 6] > SETTLED * normal[6, 6]:
            break
        board_from_camera = stepped(board_from_camera, step)
    return _Fit(board_from_camera, np.hypot(*(seen - pixels).T), normal[:6, :6])
