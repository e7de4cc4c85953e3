"""The camera's pose and its information matrix, from the corners of a board."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.geometry.gauss_newton import newton_step, products
from plumbline_slam.geometry.pose_steps import image_motion, inverted, stepped
from plumbline_slam.geometry.statistics import chi_square_gate

MIN_CORNER_SIGMA = 0.1
"""Floor on the corner noise (pixels): residuals do not show the errors that all corners share."""
MAX_ERROR_PIXELS, MAX_ERROR_SHARE = 1.0, 0.01
"""A fit is bad if its RMS error is above both: in pixels, and as a share of the corners' spread."""
MAX_STEPS = 10
SETTLED_PIXELS = 0.001
"""The fit has converged once a step moves the corners by less than this (RMS pixels)."""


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
    flat = flat_rays(pixels, camera)
    # The lens is linearised at each corner, which is accurate over a few pixels.
    seen, jacobian = through_lens(np.column_stack([flat, np.ones(len(flat))]), camera)
    lens = np.ascontiguousarray(-jacobian[:, :2]).reshape(-1, 2, 2)
    targets = pixels - seen + (lens @ flat[..., None])[..., 0]
    fits = [_Fit(*_refined(start, points, lens, targets)) for start in _starts(points, flat)]
    return sorted((fit for fit in fits if np.isfinite(fit.cost)), key=lambda fit: fit.cost)


def _starts(points: Array, flat: Array) -> list[Array]:
    """Initial `board_from_camera`s: by PnP, and its flipped twin.

    OpenCV's IPPE gives both, but fails where the rotation is exactly half a turn.
    """
    centre = points.mean(axis=0)
    try:
        is_found, turn, shift = cv2.solvePnP(
            points - centre, flat, np.eye(3), np.zeros(4), flags=cv2.SOLVEPNP_SQPNP
        )
    except cv2.error:  # The corners coincide.
        return []
    if not is_found or len(points) < 4:
        return []
    rotation, position = se3.rotation_from_vector(turn.ravel()), shift.ravel()
    view = se3.unit(position)
    other = (np.eye(3) - 2 * np.outer(view, view)) @ rotation * (1, 1, -1)
    return [se3.invert(se3.compose(each, position - each @ centre)) for each in (rotation, other)]


@kernel
def _refined(
    board_from_camera: Array, points: Array, lens: Array, targets: Array
) -> tuple[Array, Array, Array]:
    """Gauss-Newton on the reprojection error in raw pixels, where the corner noise is uniform.

    A corner's residual is its `lens` (2x2) times its normalised coordinates, less its target.
    """
    rows, errors = np.empty((7, 2 * len(points))), np.empty(len(points))
    for steps_left in range(MAX_STEPS - 1, -1, -1):
        m = inverted(board_from_camera)
        for i in range(len(points)):
            px, py, pz = points[i, 0], points[i, 1], points[i, 2]
            w = 1 / (m[2, 0] * px + m[2, 1] * py + m[2, 2] * pz + m[2, 3])
            x = (m[0, 0] * px + m[0, 1] * py + m[0, 2] * pz + m[0, 3]) * w
            y = (m[1, 0] * px + m[1, 1] * py + m[1, 2] * pz + m[1, 3]) * w
            across, down = image_motion(x, y, w)
            for axis in range(2):
                a, b = lens[i, axis, 0], lens[i, axis, 1]
                for k in range(6):
                    rows[k, 2 * i + axis] = a * across[k] + b * down[k]
                rows[6, 2 * i + axis] = a * x + b * y - targets[i, axis]
            errors[i] = math.hypot(rows[6, 2 * i], rows[6, 2 * i + 1])
        normal = products(rows, 2 * len(points))
        step, gain = newton_step(normal), 0.0
        for k in range(6):
            gain -= step[k] * normal[k, 6]
        if not steps_left or not gain > len(points) * SETTLED_PIXELS**2:
            break
        board_from_camera = stepped(board_from_camera, step)
    return board_from_camera, errors, normal[:6, :6]
