"""The pose of an image against a keyframe with semi-dense depth, from grey levels alone.

Each residual is divided by its own sigma, from the image noise and the propagated variance of the
pixel's inverse depth. Where the image has depth too, the ratio of the two scales is also estimated.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.direct.depth_filter import SURFACE_GATE
from plumbline_slam.frontend.direct.gradient_image import (
    EDGE_SIGMA,
    Brightness,
    GradientImage,
    Pyramid,
    bilinear,
    is_inside,
    matched_brightness,
)
from plumbline_slam.frontend.image.rectify import halve_image
from plumbline_slam.geometry.gauss_newton import newton_step, products
from plumbline_slam.geometry.pose_steps import inverted, step_between, stepped

MAX_SHARE = 0.4
MAX_POINTS = (5000,)
"""A level uses its steepest pixels, up to MAX_SHARE of the image, thinned evenly to MAX_POINTS.
Per-level tuples here start at the finest level; the last entry serves all coarser ones."""
HUBER = 1.5
OCCLUDED = 6.0
"""In sigmas. Huber weights start at HUBER; on the finest levels they fall faster beyond
OCCLUDED."""
FINE_LEVELS = 2
ITERATIONS = (5, 6, 10, 15)
"""Most iterations per level."""
CONVERGED = 0.02
"""A level has converged when a step moves the image by less than this, in its own pixels."""
CORRELATED_PIXELS = 10.0
"""Number of neighbouring pixels that share one error, and count as one measurement."""
AGREEMENT = 0.8
"""Pixels. A residual agrees with the pose if noise and an image shift of this size explain it."""
DEPTH_SIGMA = 0.01
"""Relative sigma of the error that all depths of one view share."""

_X, _Y, _INVERSE, _VARIANCE, _SHADE, _SLOPE = range(6)
NO_DEPTH = np.empty((0, 0, 2), np.float32)


class Prior(NamedTuple):
    key_from_camera: Array
    information: Array
    """6x6, of a small motion of the camera."""


@dataclass(frozen=True)
class Fit:
    key_from_camera: Array
    """Rigid, in the keyframe's unit."""
    brightness: Brightness
    """From the keyframe to the image."""
    scale: float = 1.0
    """The image's unit of depth, in the keyframe's."""
    information: Array = field(default_factory=lambda: np.zeros((7, 7)))
    """7x7, of a small motion of the camera and the log scale, from the images alone."""
    seen: int = 0
    overlap: float = 0.0
    """Number (`seen`) and share (`overlap`) of the keyframe's points that are in view."""
    agreement: float = 0.0
    depth_agreement: float = 0.0
    """Inlier shares of the points in view: by grey level (`agreement`), and by depth."""

    @property
    def covariance(self) -> Array:
        """6x6, of the pose. Unit information is added to bound the unobserved directions."""
        return np.linalg.inv(self.information[:6, :6] + np.eye(6))


class KeyPoints:
    """The pixels that each level of a keyframe is aligned by."""

    def __init__(self, pyramid: Pyramid, depth: Array, most: Sequence[int] = MAX_POINTS) -> None:
        self._pixels, self.tables = [], []
        for level, image in enumerate(pyramid):
            pixels = image.strong_pixels(int(MAX_SHARE * image.values[..., 0].size))
            if len(pixels) > (count := _of_level(most, level)):
                pixels = pixels.take(np.arange(count) * len(pixels) // count, axis=0)
            self._pixels.append(pixels)
            self.tables.append(_table(image.values, image.camera.intrinsics, pixels))
        self.set_depth(depth)

    def set_depth(self, depth: Array) -> None:
        """`depth` is HxWx2 float32: every pixel's inverse depth and its variance."""
        for level, (table, pixels) in enumerate(zip(self.tables, self._pixels, strict=True)):
            _read_depths(depth, pixels, 2**level, table)


def depth_pyramid(depth: Array, count: int) -> list[Array]:
    """Pyramid of inverse depths and variances, averaged with inverse-variance weights."""
    levels, weighted = [depth], _weighted(depth)
    for _ in range(count - 1):
        weighted = halve_image(weighted)
        levels.append(_weighted(weighted))
    return levels


def align(
    points: KeyPoints,
    pyramid: Pyramid,
    start: Fit,
    priors: Sequence[Prior] = (),
    depths: Sequence[Array] = (),
    levels: slice = slice(None),
) -> Fit:
    """Gauss-Newton from coarse to fine: in SE(3), or with the image's own `depths` in Sim(3)."""
    pose = np.ascontiguousarray(start.key_from_camera)
    brightness, scale = start.brightness, start.scale
    prior_poses = np.array([prior.key_from_camera for prior in priors]).reshape(-1, 4, 4)
    informations = np.array([prior.information for prior in priors]).reshape(-1, 6, 6)
    equations = None
    for level in reversed(range(len(pyramid))[levels]):
        image, table = pyramid[level], points.tables[level]
        depth, intrinsics = depths[level] if depths else NO_DEPTH, image.camera.intrinsics
        occluded = OCCLUDED if level < FINE_LEVELS else np.inf
        for _ in range(_of_level(ITERATIONS, level)):
            state = *brightness, scale
            equations = normal, light, _, typical = _normal_equations(
                table, image.values, depth, intrinsics, pose, state, image.noise, occluded
            )
            step, moved = _step(normal, pose, prior_poses, informations, typical)
            pose, brightness = stepped(pose, step), Brightness(*light)
            scale *= math.exp(step[6])
            if moved * image.camera.fx < CONVERGED:
                break
    return start if equations is None else _fit(pose, scale, len(table), *equations[:3])


def linearised(table: Array, image: GradientImage, depth: Array, fit: Fit) -> tuple[Fit, Array]:
    """`fit` with its statistics and an updated brightness, and the gradient of the cost there."""
    pose, state = np.ascontiguousarray(fit.key_from_camera), (*fit.brightness, fit.scale)
    normal, light, counts, _ = _normal_equations(
        table, image.values, depth, image.camera.intrinsics, pose, state, image.noise, OCCLUDED
    )
    return _fit(pose, fit.scale, len(table), normal, light, counts), normal[:7, 7]


def _weighted(depth: Array) -> Array:
    """(value, variance) to (value over variance, one over variance), and back."""
    weights = 1 / depth[..., 1]
    return np.dstack([depth[..., 0] * weights, weights])


def _of_level(values: Sequence[int], level: int) -> int:
    return values[min(level, len(values) - 1)]


def _fit(
    pose: Array,
    scale: float,
    points: int,
    normal: Array,
    brightness: tuple[float, float],
    counts: tuple[int, int, int, int],
) -> Fit:
    seen, agreeing, with_depth, agreeing_in_depth = counts
    shares = seen / max(points, 1), agreeing / max(seen, 1), agreeing_in_depth / max(with_depth, 1)
    return Fit(pose, Brightness(*brightness), scale, normal[:7, :7], seen, *shares)


@kernel
def _step(
    normal: Array, pose: Array, prior_poses: Array, informations: Array, typical: float
) -> tuple[Array, float]:
    """The step, and the radians by which it moves a point at the typical inverse depth."""
    normal = normal.copy()
    for a in range(7):
        normal[a, a] += 1.0  # Damps the unobserved directions.
    for k in range(len(prior_poses)):
        error = step_between(prior_poses[k], pose)
        for a in range(6):
            for b in range(6):
                normal[a, b] += informations[k, a, b]
                normal[a, 7] += informations[k, a, b] * error[b]
    step, shift, turn = newton_step(normal), 0.0, 0.0
    for a in range(7):
        step[a] = min(max(step[a], -1.0), 1.0)
        if a < 3:
            shift = max(shift, abs(step[a]))
        else:
            turn = max(turn, abs(step[a]))
    return step, typical * shift + turn


@kernel
def _table(values: Array, intrinsics: tuple[float, float, float, float], pixels: Array) -> Array:
    fx, fy, cx, cy = intrinsics
    table = np.empty((len(pixels), 6), np.float32)
    for i in range(len(pixels)):
        column, row = pixels[i, 0], pixels[i, 1]
        table[i, _X], table[i, _Y] = (column - cx) / fx, (row - cy) / fy
        table[i, _SHADE] = values[row, column, 0]
        table[i, _SLOPE] = math.sqrt(values[row, column, 1] ** 2 + values[row, column, 2] ** 2)
    return table


@kernel
def _read_depths(depth: Array, pixels: Array, side: int, table: Array) -> None:
    """Write into `table` what `depth_pyramid` has at these pixels, on a level reduced by `side`."""
    for i in range(len(pixels)):
        total = weights = np.float32(0)
        for row in range(side * pixels[i, 1], side * pixels[i, 1] + side):
            for column in range(side * pixels[i, 0], side * pixels[i, 0] + side):
                weight = np.float32(1) / depth[np.uint64(row), np.uint64(column), 1]
                total += weight * depth[np.uint64(row), np.uint64(column), 0]
                weights += weight
        table[i, _INVERSE], table[i, _VARIANCE] = total / weights, side * side / weights


@kernel
def _normal_equations(
    table: Array,
    values: Array,
    depth: Array,
    intrinsics: tuple[float, float, float, float],
    key_from_camera: Array,
    gain_offset_scale: tuple[float, float, float],
    noise: float,
    occluded: float,
) -> tuple[Array, tuple[float, float], tuple[int, int, int, int], float]:
    """The 8x8 products of the seven derivatives and the residual; a better brightness; the counts
    of a `Fit`; and the mean inverse depth."""
    fx, fy, cx, cy = intrinsics
    gain, offset, scale = gain_offset_scale
    m, typical = inverted(key_from_camera), 0.0
    weights = first = second = first_squares = second_squares = 0.0
    rows = np.empty((8, len(table) * (2 if depth.size else 1)), np.float32)
    count = seen = agreeing = with_depth = agreeing_in_depth = 0
    for i in range(len(table)):
        ray_x, ray_y, w, shade = table[i, _X], table[i, _Y], table[i, _INVERSE], table[i, _SHADE]
        x = m[0, 0] * ray_x + m[0, 1] * ray_y + m[0, 2] + w * m[0, 3]
        y = m[1, 0] * ray_x + m[1, 1] * ray_y + m[1, 2] + w * m[1, 3]
        z = m[2, 0] * ray_x + m[2, 1] * ray_y + m[2, 2] + w * m[2, 3]
        over_z, typical = 1 / z, typical + w
        u, v = fx * x * over_z + cx, fy * y * over_z + cy
        if not (z > 0 and is_inside(values, u, v, 1.0)):
            continue
        grey, gx, gy = bilinear(values, u, v)
        residual = grey - gain * shade - offset
        ax, ay = gx * fx * over_z, gy * fy * over_z
        az = -(ax * x + ay * y) * over_z
        by_depth = table[i, _VARIANCE] * (ax * m[0, 3] + ay * m[1, 3] + az * m[2, 3]) ** 2
        slope = (gain * table[i, _SLOPE]) ** 2
        over_sigma = 1 / math.sqrt(2 * noise**2 + EDGE_SIGMA**2 * slope + by_depth)
        weight = _robust_weight(abs(residual) * over_sigma, occluded)
        root = math.sqrt(weight / CORRELATED_PIXELS) * over_sigma
        _write_row(rows, count, root, w, x, y, z, ax, ay, az, 0.0, residual)
        count, seen = count + 1, seen + 1
        explained = 4 * noise**2 + AGREEMENT**2 * min(slope, 4 * (gx * gx + gy * gy))
        agreeing += (residual * residual < explained) & (16 * (gx * gx + gy * gy) > slope)
        weights, first, second = weights + weight, first + weight * shade, second + weight * grey
        first_squares += weight * shade * shade
        second_squares += weight * grey * grey
        if depth.size:
            row, column = int(v + 0.5), int(u + 0.5)
            own, variance = depth[row, column, 0], depth[row, column, 1]
            expected = scale * w * over_z
            variance += table[i, _VARIANCE] * (scale * over_z) ** 2 + (DEPTH_SIGMA * own) ** 2
            sigmas = abs(expected - own) / math.sqrt(variance)
            root = math.sqrt(_robust_weight(sigmas, occluded) / (variance * CORRELATED_PIXELS))
            az = -expected * over_z
            _write_row(rows, count, root, w, x, y, z, 0.0, 0.0, az, expected, expected - own)
            count += 1
            if variance < (10 * DEPTH_SIGMA * own) ** 2:
                with_depth, agreeing_in_depth = (
                    with_depth + 1,
                    agreeing_in_depth + (sigmas**2 < SURFACE_GATE),
                )
    sums = weights, first, second, first_squares, second_squares
    counts = seen, agreeing, with_depth, agreeing_in_depth
    light = matched_brightness(sums, gain, offset)
    return products(rows, count), light, counts, typical / max(len(table), 1)


@kernel
def _robust_weight(sigmas: float, occluded: float) -> float:
    weight = HUBER / max(sigmas, HUBER)
    return weight if sigmas < occluded else weight * (occluded / sigmas) ** 2


@kernel
def _write_row(
    rows: Array,
    i: int,
    root: float,
    w: float,
    x: float,
    y: float,
    z: float,
    ax: float,
    ay: float,
    az: float,
    by_scale: float,
    residual: float,
) -> None:
    """Write one Jacobian row. (ax, ay, az) is the residual's derivative by x, y and z of the
    homogeneous point (x, y, z, w)."""
    ax, ay, az = root * ax, root * ay, root * az
    rows[0, i], rows[1, i], rows[2, i] = -w * ax, -w * ay, -w * az
    rows[3, i], rows[4, i], rows[5, i] = ay * z - az * y, az * x - ax * z, ax * y - ay * x
    rows[6, i], rows[7, i] = root * by_scale, root * residual
