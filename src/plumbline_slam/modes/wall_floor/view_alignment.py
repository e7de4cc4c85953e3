"""Direct (photometric) alignment of a new image with a stored thumbnail and its inverse depths."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.image.thumbnail import COLUMNS, MIN_OVERLAP, ROWS, STEP, thumbnail
from plumbline_slam.geometry import se2
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.geometry.gauss_newton import add_prior, add_row, newton_step
from plumbline_slam.modes.wall_floor.far_detail import unexplained
from plumbline_slam.modes.wall_floor.view_synthesis import Sharp, sharp, synthesised

COARSE_BLUR, FILLING_BLUR = 2.0, 0.5
"""Gaussian sigmas in pixels: of the coarse level, and for filling invalid pixels."""
INTENSITY_SIGMA, PIXEL_SIGMA = 0.012, 0.15
"""A pixel's intensity sigma, relative to the mean intensity, and its position sigma in pixels."""
RELIEF_SIGMA = 0.6
"""Further position sigma, in pixels per metre of baseline, for door frames, occlusions and floor
reflections. The parallax due to the depth's sigma is added too."""
ROBUST_WIDTH = 2.0
"""Width of the Cauchy kernel, in sigmas."""
CORRELATED_PIXELS = 40.0
"""Number of pixels that count as one independent measurement."""
PRIOR_SIGMAS = (0.5, 0.5, 0.2, 0.01, 1.0)
"""Prior on x and y (metres), yaw and pitch (radians), and gain; fixes unobservable directions."""
STEPS = 6
SETTLED, ROUGHLY_SETTLED = 0.006, 0.015
"""Convergence thresholds on a step (metres, radians or gain), for `align` and for `approach`."""
MAX_APPROACH_COST = 1.6
"""Photometric cost above which `approach` gives up."""

_PRIOR = np.diag(np.array(PRIOR_SIGMAS) ** -2.0)
_ROWS, _COLUMNS = np.indices((ROWS, COLUMNS))
_AZIMUTHS, _RISES = STEP * ((COLUMNS - 1) / 2 - _COLUMNS), STEP * ((ROWS - 1) / 2 - _ROWS)
_RAYS = np.dstack([np.cos(_AZIMUTHS), np.sin(_AZIMUTHS), _RISES])
_NO_SHADES = np.empty(0)


class StoredView(NamedTuple):
    coarse: Array
    fine: Array
    """Nx7 per pixel: ray (3), inverse depth, intensity, gradient norm, inverse-depth sigma."""
    is_seen: Array
    """Mask of the thumbnail's pixels that `fine` holds."""
    inverse_depth: Array
    """As `synthesised` takes it."""


class NewView(NamedTuple):
    thumbnail: Array
    coarse: Array
    fine: Array
    """Per pixel: intensity (NaN if invalid), and its gradient along rows and down columns."""
    sharp: Sharp


class Alignment(NamedTuple):
    pose: se2.Pose2
    """The new ground frame in the stored one."""
    cost: float
    """Photometric cost: the mean log(1 + chi2) per pixel; infinite with too little overlap."""
    information: Array
    """3x3."""
    unexplained: float
    """Relative residual of the far detail; see `far_detail`."""


def stored_view(shades: Array, inverse_depth: Array, sigmas: Array) -> StoredView:
    rho, rho_sigmas = np.reshape([inverse_depth, sigmas], (2, ROWS, 2, COLUMNS, 2)).mean(
        axis=(2, 4)
    )
    tables = []
    for level in _levels(shades):
        slopes = np.hypot(*np.gradient(level))
        tables.append(np.dstack([_RAYS, rho, level, slopes, rho_sigmas])[shades > 0])
    # The coarse level is so smooth that a third of its pixels suffice.
    return StoredView(tables[0][::3].copy(), tables[1], shades > 0, inverse_depth)


def new_view(
    image: Array, camera: Camera, level_from_camera: Array, mask: Array | None = None
) -> NewView:
    shades = thumbnail(image, camera, level_from_camera, mask)
    coarse, fine = (
        np.dstack([np.where(shades > 0, level, np.nan), *np.gradient(level)[::-1]]).astype(float)
        for level in _levels(shades)
    )
    return NewView(
        shades, coarse, fine, sharp(image, camera, level_from_camera, _gain(shades), mask)
    )


def _gain(shades: Array) -> float:
    """The gain that normalises the mean intensity to one."""
    return int(np.count_nonzero(shades)) / max(float(shades.sum()), 1.0)


def _levels(shades: Array) -> tuple[Array, Array]:
    """The coarse and fine levels. Invalid pixels are filled from their neighbours."""
    is_seen, scaled = (shades > 0).astype(np.float32), shades.astype(np.float32) * _gain(shades)
    coarse, filled = (
        cv2.GaussianBlur(scaled, (0, 0), blur) / (cv2.GaussianBlur(is_seen, (0, 0), blur) + 1e-12)
        for blur in (COARSE_BLUR, FILLING_BLUR)
    )
    return coarse, np.where(shades > 0, scaled, filled)


def reprojection_sigma(old: StoredView, pose: se2.Pose2) -> float:
    """Mean reprojection sigma at `pose` due to depth uncertainty, in pixels."""
    across = old.coarse[:, 1] * pose[0] - old.coarse[:, 0] * pose[1]
    return float(np.abs(across) @ old.coarse[:, 6]) / STEP / max(len(across), 1)


def approach(old: StoredView, new: NewView, start: se2.Pose2, rise: float) -> se2.Pose2 | None:
    """Coarse-to-fine alignment from a distant `start`; None if the views are too different.

    `rise` is the new camera's height above the stored one, in metres.
    """
    state = np.array([*start, 0.0, 1.0])
    held = state.copy()
    for pixels, image in ((old.coarse, new.coarse), (old.fine, new.fine)):
        for _ in range(STEPS):
            size, cost, _ = _step(pixels, image, _NO_SHADES, rise, state, held, _PRIOR)
            if size < ROUGHLY_SETTLED:
                break
        if cost > MAX_APPROACH_COST:
            return None
    return tuple(state[:3].tolist())


def align(
    old: StoredView, new: NewView, start: se2.Pose2, rise: float, yaw_sigma: float
) -> Alignment:
    """`yaw_sigma` is that of the start's yaw if this was measured, and otherwise infinite."""
    state, prior = np.array([*start, 0.0, 1.0]), _PRIOR.copy()
    held = state.copy()
    prior[2, 2] += yaw_sigma**-2
    for step in range(STEPS):
        x, y, yaw, pitch, _ = state.tolist()
        camera = np.array([x, y, rise, yaw, pitch])
        shades = synthesised(new.sharp, old.inverse_depth, camera)[old.is_seen]
        if not step:
            is_shared = shades > 0
            state[4] = old.fine[is_shared, 4].sum() / max(shades[is_shared].sum(), 1.0)
        size, cost, hessian = _step(old.fine, new.fine, shades, rise, state, held, prior)
        if size < SETTLED:
            break
    hessian[2, 2] += yaw_sigma**-2
    free = hessian[:3, 3:] @ np.linalg.solve(hessian[3:, 3:] + prior[3:, 3:], hessian[3:, :3])
    pose, information = tuple(state[:3].tolist()), hessian[:3, :3] - free
    return Alignment(pose, cost, information, _unexplained(old, state[4] * shades))


def _unexplained(old: StoredView, shades: Array) -> float:
    images = np.full((3, ROWS, COLUMNS), np.nan)
    images[:, old.is_seen] = old.fine[:, 4], shades, old.fine[:, 3]
    return unexplained(*images)


@kernel
def _step(
    pixels: Array, image: Array, shades: Array, rise: float, state: Array, held: Array, prior: Array
) -> tuple[float, float, Array]:
    """One Gauss-Newton step on `state`, in place. Returns its size, the cost and the Hessian.

    `shades`, unless empty, replace the intensities of `image`, which then gives only gradients.
    """
    normal, sample, cost, count = np.zeros((6, 6)), np.empty(3), 0.0, 0
    least = PIXEL_SIGMA**2 + RELIEF_SIGMA**2 * (state[0] ** 2 + state[1] ** 2)
    for i in range(len(pixels)):
        rho = pixels[i, 3]
        x, y = pixels[i, 0] - rho * state[0], pixels[i, 1] - rho * state[1]
        squared = x * x + y * y
        up = (pixels[i, 2] - rho * rise) / math.sqrt(squared)
        column = (COLUMNS - 1) / 2 - (math.atan2(y, x) - state[2]) / STEP
        row = (ROWS - 1) / 2 - (up - state[3]) / STEP
        if not (0 <= column < COLUMNS - 1 and 0 <= row < ROWS - 1):
            continue
        r, c = int(row), int(column)
        right, below = column - c, row - r
        for k in range(3):
            upper = image[r, c, k] + right * (image[r, c + 1, k] - image[r, c, k])
            lower = image[r + 1, c, k] + right * (image[r + 1, c + 1, k] - image[r + 1, c, k])
            sample[k] = upper + below * (lower - upper)
        shade = shades[i] if len(shades) else sample[0]
        if math.isnan(shade):
            continue
        along, down = state[4] * sample[1] / STEP, state[4] * sample[2] / STEP
        by_x = -rho * (along * y + down * up * x) / squared
        by_y = rho * (along * x - down * up * y) / squared
        parallax = (pixels[i, 1] * state[0] - pixels[i, 0] * state[1]) / squared / STEP
        pixel_variance = least + (pixels[i, 6] * parallax) ** 2
        residual = state[4] * shade - pixels[i, 4]
        variance = INTENSITY_SIGMA**2 + pixel_variance * pixels[i, 5] ** 2
        cost, count = cost + math.log(1 + residual * residual / variance), count + 1
        weight = 1 / (variance + (residual / ROBUST_WIDTH) ** 2) / CORRELATED_PIXELS
        add_row(normal, (by_x, by_y, along, down, shade), residual, weight)
    hessian = normal[:5, :5].copy()
    add_prior(normal, prior, state, held)
    step = newton_step(normal)
    state += step
    return np.abs(step).max(), cost / count if count >= MIN_OVERLAP else np.inf, hessian
