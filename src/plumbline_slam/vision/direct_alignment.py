"""The pose of an image against a keyframe with semi-dense depth, from grey levels alone.

Each residual is divided by its own sigma: the images' noise, and what the doubt about the pixel's
depth does to it. Where the image has depth too, the ratio of the two scales is found as well.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.kernels import kernel
from plumbline_slam.vision.gradient_image import (
    EDGE_SIGMA,
    Brightness,
    GradientImage,
    bilinear,
    is_inside,
    matched_brightness,
)
from plumbline_slam.vision.rectify import halve_image

MAX_SHARE = 0.4
MAX_POINTS = 5000
"""A level uses its steepest pixels up to that share, thinned evenly to this number."""
HUBER = 1.5
OCCLUDED = 6.0
"""Sigmas. Weights fall as Huber's from the first; on the finest levels, faster from the second."""
FINE_LEVELS = 2
ITERATIONS = (5, 6, 10, 15)
"""At most, from the finest level on; coarser ones have the last."""
CONVERGED = 0.02
"""Pixels of a level that its last step moves the image by."""
CORRELATED_PIXELS = 10.0
"""So many neighbours share one error, and count as one measurement."""
AGREEMENT = 0.8
"""Pixels. A residual agrees with the pose if noise and a shift of so much explain it."""
DEPTH_SIGMA = 0.01
"""The share by which two keyframes' inverse depths of a surface differ, beyond their variances."""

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
    """Of a small motion of the camera and the scale's logarithm, from the images alone."""
    seen: int = 0
    overlap: float = 0.0
    """How many of the keyframe's points are in view, and their share."""
    agreement: float = 0.0
    depth_agreement: float = 0.0
    """The shares of those whose grey level, and whose depth, fit."""

    @property
    def covariance(self) -> Array:
        """6x6, of the pose. One unit of information holds what nothing measures."""
        return np.linalg.inv(self.information[:6, :6] + np.eye(6))


class KeyPoints:
    """The pixels that each level of a keyframe is aligned by."""

    def __init__(self, pyramid: Sequence[GradientImage], depth: Array) -> None:
        self._pixels, self.tables = [], []
        for level in pyramid:
            pixels = level.strong_pixels(int(MAX_SHARE * level.values[..., 0].size))
            if len(pixels) > MAX_POINTS:
                pixels = pixels[np.linspace(0, len(pixels) - 1, MAX_POINTS).astype(int)]
            values = level.values[pixels[:, 1], pixels[:, 0]]
            table = np.empty((len(pixels), 6), np.float32)
            table[:, :_INVERSE] = level.camera.rays(pixels)[:, :2]
            table[:, _SHADE], table[:, _SLOPE] = values[:, 0], np.hypot(*values[:, 1:].T)
            self._pixels.append(pixels)
            self.tables.append(table)
        self.set_depth(depth)

    def set_depth(self, depth: Array) -> None:
        """`depth` is HxWx2 float32: every pixel's inverse depth and its variance."""
        levels = depth_pyramid(depth, len(self.tables))
        for table, pixels, level in zip(self.tables, self._pixels, levels, strict=True):
            table[:, _INVERSE:_SHADE] = level[pixels[:, 1], pixels[:, 0]]


def depth_pyramid(depth: Array, count: int) -> list[Array]:
    """Halvings of inverse depths and variances, in which the surer pixels count for more."""
    levels, weighted = [depth], _weighted(depth)
    for _ in range(count - 1):
        weighted = halve_image(weighted)
        levels.append(_weighted(weighted))
    return levels


def align(
    points: KeyPoints,
    pyramid: Sequence[GradientImage],
    start: Fit,
    priors: Sequence[Prior] = (),
    depths: Sequence[Array] = (),
    levels: slice = slice(None),
) -> Fit:
    """Gauss-Newton from coarse to fine: in SE(3), or with the image's own `depths` in Sim(3)."""
    fit = start
    for level in reversed(range(len(pyramid))[levels]):
        image, table = pyramid[level], points.tables[level]
        typical = float(table[:, _INVERSE].mean()) if len(table) else 0.0
        for _ in range(ITERATIONS[min(level, len(ITERATIONS) - 1)]):
            depth = depths[level] if depths else NO_DEPTH
            fit, gradient = linearised(table, image, depth, fit, level < FINE_LEVELS)
            step = _step(fit, gradient, priors)
            fit = replace(
                fit,
                key_from_camera=fit.key_from_camera @ se3.from_vector(step[:6]),
                scale=fit.scale * math.exp(step[6]),
            )
            moved = typical * np.abs(step[:3]).max() + np.abs(step[3:]).max()
            if moved * image.camera.fx < CONVERGED:
                break
    return fit


def linearised(
    table: Array, image: GradientImage, depth: Array, fit: Fit, is_fine: bool
) -> tuple[Fit, Array]:
    """`fit` with its measures and a better brightness, and the gradient of the cost there."""
    normal, sums, counts = _normal_equations(
        table,
        image.values,
        depth,
        image.camera.intrinsics,
        se3.invert(fit.key_from_camera),
        (*fit.brightness, fit.scale),
        image.noise,
        OCCLUDED if is_fine else np.inf,
    )
    seen, agreeing, with_depth, agreeing_in_depth = counts
    measured = Fit(
        fit.key_from_camera,
        Brightness(*matched_brightness(sums, *fit.brightness)),
        fit.scale,
        normal[:7, :7] / CORRELATED_PIXELS,
        seen,
        seen / max(len(table), 1),
        agreeing / max(seen, 1),
        agreeing_in_depth / max(with_depth, 1),
    )
    return measured, normal[:7, 7] / CORRELATED_PIXELS


def _step(fit: Fit, gradient: Array, priors: Sequence[Prior]) -> Array:
    # One unit of information holds what nothing measures.
    hessian = fit.information + np.eye(7)
    for prior in priors:
        error = se3.to_vector(se3.invert(prior.key_from_camera) @ fit.key_from_camera)
        hessian[:6, :6] += prior.information
        gradient[:6] += prior.information @ error
    return np.clip(np.linalg.solve(hessian, -gradient), -1.0, 1.0)


@kernel
def _weighted(depth: Array) -> Array:
    """(value, variance) to (value over variance, one over variance), and back."""
    out = np.empty_like(depth)
    source, target = depth.ravel(), out.ravel()
    for i in range(source.size // 2):
        target[2 * i + 1] = np.float32(1) / source[2 * i + 1]
        target[2 * i] = source[2 * i] * target[2 * i + 1]
    return out


@kernel
def _normal_equations(
    table: Array,
    values: Array,
    depth: Array,
    intrinsics: tuple[float, float, float, float],
    camera_from_key: Array,
    gain_offset_scale: tuple[float, float, float],
    noise: float,
    occluded: float,
) -> tuple[Array, Array, tuple[int, int, int, int]]:
    """The 8x8 products of the seven derivatives and the residual; brightness sums; and counts."""
    fx, fy, cx, cy = intrinsics
    gain, offset, scale = gain_offset_scale
    m, sums = camera_from_key, np.zeros(5)
    rows = np.empty((8, len(table) * (2 if depth.size else 1)), np.float32)
    count = seen = agreeing = with_depth = agreeing_in_depth = 0
    for i in range(len(table)):
        ray_x, ray_y, w, shade = table[i, _X], table[i, _Y], table[i, _INVERSE], table[i, _SHADE]
        x = m[0, 0] * ray_x + m[0, 1] * ray_y + m[0, 2] + w * m[0, 3]
        y = m[1, 0] * ray_x + m[1, 1] * ray_y + m[1, 2] + w * m[1, 3]
        z = m[2, 0] * ray_x + m[2, 1] * ray_y + m[2, 2] + w * m[2, 3]
        over_z = 1 / z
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
        root = math.sqrt(weight) * over_sigma
        _write_row(rows, count, root, w, x, y, z, ax, ay, az, 0.0, residual)
        count, seen = count + 1, seen + 1
        explained = 4 * noise**2 + AGREEMENT**2 * min(slope, 4 * (gx * gx + gy * gy))
        agreeing += residual * residual < explained and 16 * (gx * gx + gy * gy) > slope
        sums[0] += weight
        sums[1] += weight * shade
        sums[2] += weight * grey
        sums[3] += weight * shade * shade
        sums[4] += weight * grey * grey
        if depth.size:
            own, variance = depth[int(v + 0.5), int(u + 0.5)]
            expected = scale * w * over_z
            variance += table[i, _VARIANCE] * (scale * over_z) ** 2 + (DEPTH_SIGMA * own) ** 2
            sigmas = abs(expected - own) / math.sqrt(variance)
            root = math.sqrt(_robust_weight(sigmas, occluded) / variance)
            az = -expected * over_z
            _write_row(rows, count, root, w, x, y, z, 0.0, 0.0, az, expected, expected - own)
            count += 1
            if variance < (10 * DEPTH_SIGMA * own) ** 2:
                with_depth, agreeing_in_depth = with_depth + 1, agreeing_in_depth + (sigmas < 3)
    return _products(rows, count), sums, (seen, agreeing, with_depth, agreeing_in_depth)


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
    """For the homogeneous point (x, y, z, w), by which the residual changes at the rate `a`."""
    ax, ay, az = root * ax, root * ay, root * az
    rows[0, i], rows[1, i], rows[2, i] = -w * ax, -w * ay, -w * az
    rows[3, i], rows[4, i], rows[5, i] = ay * z - az * y, az * x - ax * z, ax * y - ay * x
    rows[6, i], rows[7, i] = root * by_scale, root * residual


@kernel
def _products(rows: Array, count: int) -> Array:
    products = np.empty((len(rows), len(rows)))
    for a in range(len(rows)):
        for b in range(a + 1):
            first, second, total = rows[a], rows[b], np.float32(0)
            for i in range(count):
                total += first[i] * second[i]
            products[a, b] = products[b, a] = total
    return products
