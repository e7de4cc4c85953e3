"""Normal equations of the photometric residuals of host keyframes' patches in a target image."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.direct.gradient_image import (
    EDGE_SIGMA,
    bilinear,
    is_inside,
    matched_brightness,
)
from plumbline_slam.geometry.gauss_newton import products
from plumbline_slam.geometry.pose_steps import image_motion

PATTERN = np.array([(0, 0), (-2, 0), (2, 0), (0, -2), (0, 2), (-1, -1), (1, 1), (1, -1), (-1, 1)])
"""The columns and rows of a patch's pixels, from its centre."""
ROBUST_WIDTH = 3.0
"""The mean chi-square of its pixels at which a patch has a quarter of the weight."""
CORRELATED_PIXELS = 6.0
"""Number of a patch's pixels that count as one independent measurement."""
TINY = 1e-6
"""Information per square pixel that keeps a straight edge's 2x2 matrix positive."""

_X, _Y, _OVER_Z, _U, _V = 0, 1, 2, 3, 6
"""Row indices in `_project`'s table. A pixel coordinate is followed by its two derivatives."""
_RIGHT, _DOWN = np.ascontiguousarray(PATTERN.T, np.float32)


@kernel
def patch_equations(
    values: Array,
    intrinsics: tuple[float, float, float, float],
    noise: float,
    points: Array,
    shades: Array,
    target_from_host: Array,
    brightness: Array,
    couplings: Array,
    own: Array,
) -> Array:
    """The 7x7 normal equations of the target's pose perturbation, from one host's patches.

    `points` (Nx3) are x and y at depth one, and inverse depth; `shades` (9xN) are grey levels.
    `couplings` (6xN) gets the pose-depth Hessian block; each inverse depth's Hessian and gradient
    are added to `own` (2xN). The gain and offset in `brightness` are refined in place.
    """
    fx, fy, _, _ = intrinsics
    seen, places = _project(values, intrinsics, points, target_from_host)
    count, m = len(seen), target_from_host
    moments = _compare(values, noise, seen, places, shades, brightness)
    rows = np.empty((7, 2 * count))
    couplings[:] = 0.0
    for j in range(count):
        i, over_z = seen[j], places[_OVER_Z, j]
        x, y = np.float64(places[_X, j]), np.float64(places[_Y, j])
        du, dv = image_motion(x, y, points[i, 2] * over_z)
        depth_u, depth_v = (m[0, 3] - x * m[2, 3]) * over_z, (m[1, 3] - y * m[2, 3]) * over_z
        # The Cholesky factor of its 2x2 information turns a patch into two whitened residuals.
        a = math.sqrt(moments[0, j] + TINY)
        b = moments[1, j] / a
        c = math.sqrt(max(moments[2, j] - b * b, 0.0) + TINY)
        first = moments[3, j] / a
        second = (moments[4, j] - b * first) / c
        a, b, c = fx * a, fy * b, fy * c
        first_depth, second_depth = a * depth_u + b * depth_v, c * depth_v
        for k in range(6):
            one, other = a * du[k] + b * dv[k], c * dv[k]
            rows[k, j], rows[k, count + j] = one, other
            couplings[k, i] = one * first_depth + other * second_depth
        rows[6, j], rows[6, count + j] = first, second
        own[0, i] += first_depth * first_depth + second_depth * second_depth
        own[1, i] += first_depth * first + second_depth * second
    return products(rows, 2 * count)


@kernel
def _project(
    values: Array, intrinsics: tuple[float, float, float, float], points: Array, m: Array
) -> tuple[Array, Array]:
    """The patches in the target's view, each with a column of its projection and affine warp."""
    fx, fy, cx, cy = intrinsics
    seen, places, count = (
        np.empty(len(points), np.uint64),
        np.empty((9, len(points)), np.float32),
        0,
    )
    for i in range(len(points)):
        ray_x, ray_y, w = points[i, 0], points[i, 1], points[i, 2]
        over_z = 1 / (m[2, 0] * ray_x + m[2, 1] * ray_y + m[2, 2] + w * m[2, 3])
        x = (m[0, 0] * ray_x + m[0, 1] * ray_y + m[0, 2] + w * m[0, 3]) * over_z
        y = (m[1, 0] * ray_x + m[1, 1] * ray_y + m[1, 2] + w * m[1, 3]) * over_z
        u, v = fx * x + cx, fy * y + cy
        uu, uv = (m[0, 0] - x * m[2, 0]) * over_z, (m[0, 1] - x * m[2, 1]) * over_z * fx / fy
        vu, vv = (m[1, 0] - y * m[2, 0]) * over_z * fy / fx, (m[1, 1] - y * m[2, 1]) * over_z
        if over_z > 0 and is_inside(values, u, v, 1 + 2 * max(abs(uu), abs(uv), abs(vu), abs(vv))):
            for k, value in enumerate((x, y, over_z, u, uu, uv, v, vu, vv)):
                places[k, count] = value
            seen[count] = i
            count += 1
    return seen[:count], places


@kernel
def _compare(
    values: Array, noise: float, seen: Array, places: Array, shades: Array, brightness: Array
) -> Array:
    """For each patch that is seen, a column of the weighted sums of gx², gx gy, gy², and of gx and
    gy times the residual. Each loop but the one that reads the image vectorises."""
    count, gain, offset = len(seen), np.float32(brightness[0]), np.float32(brightness[1])
    floor, edge, one = np.float32(2 * noise**2), np.float32(EDGE_SIGMA**2), np.float32(1)
    read, sums = np.empty((4, count), np.float32), np.zeros((10, count), np.float32)
    for k in range(len(PATTERN)):
        right, down = _RIGHT[k], _DOWN[k]
        for j in range(count):
            read[0, j] = places[_U, j] + right * places[_U + 1, j] + down * places[_U + 2, j]
            read[1, j] = places[_V, j] + right * places[_V + 1, j] + down * places[_V + 2, j]
        for j in range(count):
            read[0, j], read[1, j], read[2, j] = bilinear(values, read[0, j], read[1, j])
            read[3, j] = shades[k, seen[j]]
        for j in range(count):
            grey, shade = read[0, j], read[3, j]
            sums[6, j] += shade
            sums[7, j] += grey
            sums[8, j] += shade * shade
            sums[9, j] += grey * grey
        for j in range(count):
            gx, gy, residual = read[1, j], read[2, j], read[0, j] - gain * read[3, j] - offset
            weight = one / (floor + edge * (gx * gx + gy * gy))
            sums[0, j] += weight * gx * gx
            sums[1, j] += weight * gx * gy
            sums[2, j] += weight * gy * gy
            sums[3, j] += weight * gx * residual
            sums[4, j] += weight * gy * residual
            sums[5, j] += weight * residual * residual
    weights = first = second = first_squares = second_squares = 0.0
    for j in range(count):
        robust = 1 / (1 + sums[5, j] / (len(PATTERN) * ROBUST_WIDTH)) ** 2
        for k in range(5):
            sums[k, j] *= robust / CORRELATED_PIXELS
        weights += robust * len(PATTERN)
        first, second = first + robust * sums[6, j], second + robust * sums[7, j]
        first_squares += robust * sums[8, j]
        second_squares += robust * sums[9, j]
    light = weights, first, second, first_squares, second_squares
    brightness[0], brightness[1] = matched_brightness(light, brightness[0], brightness[1])
    return sums


@kernel
def eliminate_depths(couplings: Array, own: Array) -> Array:
    """The Schur complement term of one host's inverse depths, for all targets' poses.

    `couplings` and `own` are as in `patch_equations`, for all targets.
    """
    size, count = couplings.shape
    rows, scales = np.empty((size + 1, count)), np.empty(count)
    for i in range(count):
        scales[i] = 1 / math.sqrt(own[0, i])
        rows[size, i] = own[1, i] * scales[i]
    for a in range(size):
        for i in range(count):
            rows[a, i] = couplings[a, i] * scales[i]
    return products(rows, count)
