"""Calibrating a pinhole camera with radial distortion from views of the board.

OpenCV's calibration gives the initial guess. That assumes a perfect board and has no priors, so
views that vary little give a wrong camera with a small standard deviation. Here the print may be
slightly stretched and bowed, priors hold what the views do not constrain, and the uncertainty of
both enters the focal length's sigma.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np
from scipy.optimize import least_squares

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.board.pose import MIN_CORNER_SIGMA
from plumbline_slam.frontend.board.views import BoardView
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.geometry.statistics import chi_square_gate

ASPECT_SIGMA = 0.003
"""How far fy is expected to differ from fx, as a share."""
CENTRE_SIGMA = 0.02
"""How far the principal point is expected from the middle, as a share of the diagonal."""
RADIAL_SIGMAS = (0.3, 0.1, 0.02)
"""The expected sizes of k1, k2 and k3."""
STRETCH_SIGMA = 0.002
"""How far a printer is expected to stretch and to shear the pattern, as a share."""
BOW_SIGMA = 0.003
"""How far the board's corners are expected to leave its plane, as a share of its radius."""
UNFOLDING_K3 = (0.0, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5)
"""If no ray reaches the image's corners, k3 is held at the first of these for which one does."""
OUTLIER_VIEW_MEDIANS = 3.0
"""A view whose RMS error exceeds this multiple of the median was bent, or taken in motion."""
MAX_EVALUATIONS = 30
"""Most evaluations per solve. Views that constrain the camera need under half of this."""

# The unknowns are fx, fy, cx, cy; k1, k2, k3; five of the board's shape; and six for each view.
_PINHOLE, _RADIAL, _SHAPE = slice(0, 4), slice(4, 7), slice(7, 12)
_K1, _K2, _K3 = range(_RADIAL.start, _RADIAL.stop)
_SHARED, _POSE = _SHAPE.stop, 6
_RADIAL_PLACES = [0, 1, 4]
"""Indices of k1, k2 and k3 among OpenCV's coefficients."""
_LENS_COLUMNS = [6, 7, 8, 9, 10, 11, 14]
"""Columns of the pinhole and radial terms in the Jacobian of `cv2.projectPoints`."""
_START_FLAGS = (
    cv2.CALIB_USE_INTRINSIC_GUESS
    | cv2.CALIB_FIX_ASPECT_RATIO
    | cv2.CALIB_FIX_PRINCIPAL_POINT
    | cv2.CALIB_ZERO_TANGENT_DIST
    | cv2.CALIB_FIX_K3
)


@dataclass(frozen=True)
class LensFit:
    """A calibration, and how far it can be trusted."""

    camera: Camera
    views: int
    """Number of views used."""
    error: float
    """RMS reprojection error, in pixels."""
    focal_sigma: float
    """The standard deviation of the focal length, as a share of it."""
    reach: float
    """How far out the board was seen, as a share of the way from the middle to a corner."""


class _Solution(NamedTuple):
    values: Array
    sigmas: Array
    """Sigmas of `values`; zero for those held fixed."""
    errors: Array
    """RMS reprojection error of each view, in pixels."""


def fit_lens(views: list[BoardView], width: int, height: int) -> LensFit | None:
    """The camera that took the views, or None if they do not constrain it."""
    size = np.array([width, height])
    try:
        first = _Problem(views, size, MIN_CORNER_SIGMA).solved(_start(views, size), {})
        noise = max(float(np.median(first.errors)), MIN_CORNER_SIGMA)
        is_kept = first.errors < OUTLIER_VIEW_MEDIANS * noise
        views = [view for view, keep in zip(views, is_kept, strict=True) if keep]
        poses = first.values[_SHARED:].reshape(-1, _POSE)[is_kept]
        problem = _Problem(views, size, noise)
        full = problem.solved(np.append(first.values[:_SHARED], poses), {})
        found = _unfolded(problem, _simplified(problem, full), size)
    except (cv2.error, np.linalg.LinAlgError, ValueError):
        return None
    fx, fy, cx, cy = found.values[_PINHOLE].tolist()
    if not (min(fx, fy) > 0 and np.isfinite(full.sigmas[0])):
        return None
    offsets = np.concatenate([view.pixels for view in views]) - (size - 1) / 2
    return LensFit(
        camera=Camera(width, height, fx, fy, cx, cy, tuple(_coefficients(found.values))),
        views=len(views),
        error=math.sqrt(np.mean(found.errors**2)),
        # From the full fit: holding a term fixed would understate the focal length's sigma.
        focal_sigma=float(full.sigmas[0]) / fx,
        reach=float(np.linalg.norm(offsets, axis=1).max() / np.linalg.norm(size / 2)),
    )


class _Problem:
    """Least squares over the corners, whose sigma is `noise` pixels, and the priors."""

    def __init__(self, views: list[BoardView], size: Array, noise: float) -> None:
        self._views, self._size, self._noise = views, size, noise
        radius = max(np.linalg.norm(view.points, axis=1).max() for view in views)
        self._deformations = [_deformations(view.points, radius) for view in views]

    def solved(self, start: Array, held: dict[int, float]) -> _Solution:
        """The best fit near `start`, with the values at the indices in `held` fixed."""
        values, is_free = start.copy(), np.ones(len(start), bool)
        values[list(held)], is_free[list(held)] = list(held.values()), False
        prior, usual = self._prior(start)

        def linearised(free: Array) -> tuple[Array, Array]:
            values[is_free] = free
            errors, slopes = self._linearised(values)
            return np.append(errors, prior @ (values - usual)), np.vstack([slopes, prior])

        result = least_squares(
            lambda free: linearised(free)[0],
            values[is_free],
            lambda free: linearised(free)[1][:, is_free],
            method="lm",
            x_scale="jac",
            max_nfev=MAX_EVALUATIONS,
        )
        values[is_free] = result.x
        variances = self._noise**2 * np.diag(np.linalg.inv(result.jac.T @ result.jac))
        sigmas = np.zeros(len(values))
        sigmas[is_free] = np.sqrt(np.where(variances > 0, variances, np.inf))
        residuals = np.split(result.fun, np.cumsum([view.pixels.size for view in self._views]))[:-1]
        return _Solution(
            values, sigmas, np.sqrt([2 * np.mean(residual**2) for residual in residuals])
        )

    def _prior(self, start: Array) -> tuple[Array, Array]:
        """The prior's square-root information, scaled by the corner noise, and its mean."""
        usual = np.zeros(len(start))
        usual[2:4] = (self._size - 1) / 2
        rows = np.eye(_SHARED, len(start))[1:]
        rows[0, 0] = -1
        centre = [CENTRE_SIGMA * np.linalg.norm(self._size)] * 2
        shape = [STRETCH_SIGMA] * 2 + [BOW_SIGMA] * 3
        sigmas = np.array([ASPECT_SIGMA * start[0], *centre, *RADIAL_SIGMAS, *shape])
        return rows * self._noise / sigmas[:, None], usual

    def _linearised(self, values: Array) -> tuple[Array, Array]:
        """The corners' errors in pixels, and their Jacobian."""
        matrix, terms = _matrix(values), _coefficients(values)
        errors, blocks = [], []
        starts = range(_SHARED, len(values), _POSE)
        for view, deformations, at in zip(self._views, self._deformations, starts, strict=True):
            turn, shift = values[at : at + _POSE].reshape(2, 3)
            points = view.points + deformations @ values[_SHAPE]
            pixels, slopes = cv2.projectPoints(points, turn, shift, matrix, terms)
            by_point = slopes[:, 3:6].reshape(-1, 2, 3) @ cv2.Rodrigues(turn)[0]
            block = np.zeros((len(slopes), len(values)))
            block[:, : _SHAPE.start] = slopes[:, _LENS_COLUMNS]
            block[:, _SHAPE] = (by_point @ deformations).reshape(len(slopes), -1)
            block[:, at : at + _POSE] = slopes[:, :_POSE]
            errors.append(pixels.ravel() - view.pixels.ravel())
            blocks.append(block)
        return np.concatenate(errors), np.vstack(blocks)


def _deformations(points: Array, radius: float) -> Array:
    """How each point moves (Nx3x5) with a stretch, a shear and three ways of bowing."""
    x, y, _ = points.T
    deformations = np.zeros((len(points), 3, _SHAPE.stop - _SHAPE.start))
    deformations[:, 0, :2] = points[:, :2]
    deformations[:, 2, 2:] = np.column_stack([x * x, x * y, y * y]) / radius
    return deformations


def _start(views: list[BoardView], size: Array) -> Array:
    usual = np.array([size.max(), size.max(), *(size - 1) / 2])
    points = [view.points.astype(np.float32) for view in views]
    pixels = [view.pixels.astype(np.float32) for view in views]
    _, matrix, terms, turns, shifts = cv2.calibrateCamera(
        points, pixels, size.tolist(), _matrix(usual), np.zeros(5), flags=_START_FLAGS
    )
    shared = np.zeros(_SHARED)
    shared[_PINHOLE] = matrix[[0, 1, 0, 1], [0, 1, 2, 2]]
    shared[_RADIAL] = terms.ravel()[_RADIAL_PLACES]
    return np.append(shared, np.hstack([np.reshape(turns, (-1, 3)), np.reshape(shifts, (-1, 3))]))


def _simplified(problem: _Problem, found: _Solution) -> _Solution:
    """Refit without the radial terms that only fit noise, and would bend the image's corners."""
    held = {}
    for term in (_K3, _K2, _K1):
        if found.values[term] ** 2 > chi_square_gate(1) * found.sigmas[term] ** 2:
            break
        held[term] = 0.0
        found = problem.solved(found.values, held)
    return found


def _unfolded(problem: _Problem, found: _Solution, size: Array) -> _Solution:
    for k3 in UNFOLDING_K3:
        if not _folds(found.values, size):
            break
        found = problem.solved(found.values, {_K3: k3})
    return found


def _folds(values: Array, size: Array) -> bool:
    """Whether the distortion turns back before the image's corners, and so cannot be undone."""
    (k1, k2, k3), centre = values[_RADIAL], values[2:4]
    corner = np.linalg.norm(np.maximum(centre, size - centre) / values[:2])
    roots = np.roots([7 * k3, 5 * k2, 3 * k1, 1.0])
    squares = roots.real[np.isreal(roots) & (roots.real > 0)]
    return bool(np.any(np.sqrt(squares) * np.polyval([k3, k2, k1, 1.0], squares) < corner))


def _matrix(values: Array) -> Array:
    fx, fy, cx, cy = values[_PINHOLE]
    return np.array([[fx, 0.0, cx], [0.0, fy, cy], [0.0, 0.0, 1.0]])


def _coefficients(values: Array) -> Array:
    terms = np.zeros(5)
    terms[_RADIAL_PLACES] = values[_RADIAL]
    return terms
