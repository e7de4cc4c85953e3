"""Surface normals, flat regions and the sensor's noise, from an inverse-depth image.

A plane is linear in inverse depth: `w = coefficients @ (u, v, 1)` for the ray `(u, v, 1)`. A
structured-light or stereo sensor's noise is the same everywhere in `w`. So each fit is plain
least squares, from ten sums that add up over cells of pixels.
"""

import math
from dataclasses import dataclass

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry.camera import Camera

CELL = 4
"""The side of a cell, in pixels."""
MIN_CELL_PIXELS = 10
MIN_NOISE = 2e-4
"""Floor on the inverse-depth noise (1/m): 0.2 mm at 1 m."""
NOISE_PERCENTILE = 40
"""Most windows of an indoor view are flat, so this percentile of their RMS residuals is noise."""
RANGE_NOISE = 0.001
"""Metres of noise that do not grow with range."""
CORRELATED_PIXELS = 6.0
"""Pixels per independent depth reading."""
WINDOW_RADII = (1, 2, 4)
"""In cells. A normal comes from the first window that is precise enough, or the last flat one."""
PRECISE_NORMAL = math.radians(1.0)
FLAT_WINDOW = 1.6
"""A window is flat if its RMS residual is below this many times the noise."""
CURVED_WINDOW = 0.004
"""Extra RMS residual allowed in the smallest window, as a share of the range."""
FLAT_REGION = 2.2
"""A cell joins a region if it is within this many times the noise of the region's plane."""
DEPTH_BIAS_SHARE = 0.002
"""Extra tolerance for the sensor's depth bias, which bends planes, as a share of the range."""
REGION_CONE = math.radians(12.0)
"""A cell joins a region only if their normals agree to this, or to three sigmas."""
MIN_REGION_SHARE = 0.006
"""The smallest region, as a share of the image."""

_COUNT, _U, _V, _W, _UU, _UV, _VV, _UW, _VW, _WW = range(10)


@dataclass(frozen=True)
class Surface:
    """What the depth image shows, on a grid of R by C cells, in the optical frame."""

    noise: float
    """The standard deviation of one pixel's inverse depth, in 1/m."""
    points: Array
    """RxCx3 float32; zero where a cell has no normal."""
    normals: Array
    """RxCx3 float32, facing the camera. Inside a flat region, the region's own."""
    normal_sigmas: Array
    """RxC float32 radians; infinite where a cell has no normal."""
    regions: Array
    """RxC int16: each cell's flat region, or -1."""
    region_coefficients: Array
    """Px3: each region's plane, as the points x with `coefficients @ x == 1`."""
    region_moments: Array
    """Px3x3: the sum of `ray @ ray.T` over a region's pixels, per pixel of the image."""


def measure_surface(inverse_depth: Array, camera: Camera) -> Surface:
    """Normals and flat regions of an undistorted inverse-depth image (zero: no reading)."""
    sums = _cell_sums(inverse_depth, camera.intrinsics)
    integral = _integral(sums)
    residuals = _window_residuals(integral)
    noise = MIN_NOISE
    if len(residuals):
        rank = len(residuals) * NOISE_PERCENTILE // 100
        noise = max(noise, float(np.partition(residuals, rank)[rank]))
    planes, sigmas = _local_planes(sums, integral, noise)
    # The leading 16 bits of a positive float keep its order to 0.4%, and allow a radix sort.
    seeds = np.argsort((sigmas.view(np.uint32) >> 15).astype(np.uint16), axis=None, kind="stable")
    regions, fits, totals = _grow_regions(sums, planes, sigmas, seeds, noise)
    points, normals = _points_and_normals(sums, planes, sigmas, regions, fits)
    moments = totals[:, [[_UU, _UV, _U], [_UV, _VV, _V], [_U, _V, _COUNT]]] / inverse_depth.size
    return Surface(noise, points, normals, sigmas, regions, fits[:, :3].copy(), moments)


@kernel
def _cell_sums(inverse: Array, intrinsics: tuple[float, float, float, float]) -> Array:
    fx, fy, cx, cy = intrinsics
    sums = np.zeros((inverse.shape[0] // CELL, inverse.shape[1] // CELL, 10))
    for row in range(sums.shape[0]):
        for column in range(sums.shape[1]):
            n = su = sv = sw = uu = uv = vv = uw = vw = ww = 0.0
            for y in range(row * CELL, (row + 1) * CELL):
                v = (y - cy) / fy
                for x in range(column * CELL, (column + 1) * CELL):
                    w = np.float64(inverse[y, x])
                    if w > 0.0:
                        u = (x - cx) / fx
                        n, su, sv, sw = n + 1.0, su + u, sv + v, sw + w
                        uu, uv, vv = uu + u * u, uv + u * v, vv + v * v
                        uw, vw, ww = uw + u * w, vw + v * w, ww + w * w
            if n >= MIN_CELL_PIXELS:
                for k, value in enumerate((n, su, sv, sw, uu, uv, vv, uw, vw, ww)):
                    sums[row, column, k] = value
    return sums


@kernel
def _integral(sums: Array) -> Array:
    table = np.zeros((sums.shape[0] + 1, sums.shape[1] + 1, 10))
    for r in range(sums.shape[0]):
        for c in range(sums.shape[1]):
            for k in range(10):
                beside = table[r + 1, c, k] + table[r, c + 1, k] - table[r, c, k]
                table[r + 1, c + 1, k] = sums[r, c, k] + beside
    return table


@kernel
def _window(table: Array, row: int, column: int, radius: int, out: Array) -> bool:
    """Sum the window round a cell into `out`, and say whether half of it has readings."""
    top, left = np.uint64(max(row - radius, 0)), np.uint64(max(column - radius, 0))
    bottom = np.uint64(min(row + radius + 1, table.shape[0] - 1))
    right = np.uint64(min(column + radius + 1, table.shape[1] - 1))
    for k in range(10):
        out[k] = table[bottom, right, k] - table[top, right, k]
        out[k] -= table[bottom, left, k] - table[top, left, k]
    return out[_COUNT] > 0.5 * ((2 * radius + 1) * CELL) ** 2


@kernel
def _fit(s: Array) -> tuple[float, float, float, float, float]:
    """A plane's three coefficients, its RMS residual, and its normal's sigma per unit of noise."""
    per_pixel = 1.0 / s[_COUNT]
    u, v, w = s[_U] * per_pixel, s[_V] * per_pixel, s[_W] * per_pixel
    uu, uv, vv = s[_UU] - u * s[_U], s[_UV] - u * s[_V], s[_VV] - v * s[_V]
    uw, vw, ww = s[_UW] - u * s[_W], s[_VW] - v * s[_W], s[_WW] - w * s[_W]
    inverse = 1.0 / max(uu * vv - uv * uv, 1e-30)
    a, b = (vv * uw - uv * vw) * inverse, (uu * vw - uv * uw) * inverse
    c = w - a * u - b * v
    residual = math.sqrt(max(ww - a * uw - b * vw, 0.0) * per_pixel)
    slope_variance = CORRELATED_PIXELS * 0.5 * (uu + vv) * inverse
    return a, b, c, residual, math.sqrt(slope_variance / (a * a + b * b + c * c))


@kernel
def _window_residuals(table: Array) -> Array:
    """RMS residuals of middle-sized windows: a smaller one can sit on one quantisation step."""
    residuals, window, count = np.empty(table.shape[0] * table.shape[1]), np.empty(10), 0
    for row in range(0, table.shape[0] - 1, 3):
        for column in range(0, table.shape[1] - 1, 3):
            if _window(table, row, column, WINDOW_RADII[1], window):
                residuals[count] = _fit(window)[3]
                count += 1
    return residuals[:count]


@kernel
def _local_planes(sums: Array, table: Array, noise: float) -> tuple[Array, Array]:
    planes = np.zeros((sums.shape[0], sums.shape[1], 3))
    sigmas = np.full((sums.shape[0], sums.shape[1]), np.inf, np.float32)
    window = np.empty(10)
    for row in range(sums.shape[0]):
        for column in range(sums.shape[1]):
            if sums[row, column, _COUNT] == 0.0:
                continue
            w = sums[row, column, _W] / sums[row, column, _COUNT]
            flat = FLAT_WINDOW * (noise + RANGE_NOISE * w * w)
            limit = flat + CURVED_WINDOW * w
            for radius in WINDOW_RADII:
                if not _window(table, row, column, radius, window):
                    break
                a, b, c, residual, spread = _fit(window)
                if residual > limit:
                    break
                planes[row, column, 0], planes[row, column, 1], planes[row, column, 2] = a, b, c
                sigmas[row, column] = spread * max(residual, noise)
                if sigmas[row, column] < PRECISE_NORMAL:
                    break
                limit = flat
    return planes, sigmas


@kernel
def _belongs(
    sums: Array,
    planes: Array,
    cell: int,
    sigma: float,
    fit: tuple[float, float, float, float, float],
    noise: float,
) -> bool:
    """Whether a cell lies on the plane `fit`, and faces the same way."""
    a, b, c = fit[0], fit[1], fit[2]
    n = sums[cell, _COUNT]
    predicted = a * a * sums[cell, _UU] + b * b * sums[cell, _VV] + c * c * n
    predicted += 2.0 * (a * b * sums[cell, _UV] + c * (a * sums[cell, _U] + b * sums[cell, _V]))
    mixed = a * sums[cell, _UW] + b * sums[cell, _VW] + c * sums[cell, _W]
    w = sums[cell, _W] / n
    limit = FLAT_REGION * noise + DEPTH_BIAS_SHARE * w
    if sums[cell, _WW] - 2.0 * mixed + predicted > n * limit * limit:
        return False
    x, y, z = planes[cell, 0], planes[cell, 1], planes[cell, 2]
    lengths = math.sqrt((x * x + y * y + z * z) * (a * a + b * b + c * c))
    cone = max(REGION_CONE, 3.0 * sigma)
    return a * x + b * y + c * z > (1.0 - 0.5 * cone * cone) * lengths


@kernel
def _grow_regions(
    cell_sums: Array, cell_planes: Array, cell_sigmas: Array, seeds: Array, noise: float
) -> tuple[Array, Array, Array]:
    """Each cell's region; each region's coefficients and normal sigma; each region's sums."""
    rows, columns = cell_sigmas.shape
    sums, planes = cell_sums.reshape(-1, 10), cell_planes.reshape(-1, 3)
    sigmas = cell_sigmas.ravel()
    regions = np.full(rows * columns, -1, np.int16)
    tried = np.zeros(rows * columns, np.bool_)
    queue = np.empty(rows * columns, np.int64)
    min_cells = max(9, math.ceil(MIN_REGION_SHARE * rows * columns))
    fits = np.empty((rows * columns // min_cells + 1, 4))
    totals = np.zeros((len(fits), 10))
    count = 0
    for seed in seeds:
        if sigmas[seed] == np.inf:
            break
        if tried[seed]:
            continue
        total = totals[count]
        fit = (planes[seed, 0], planes[seed, 1], planes[seed, 2], 0.0, 0.0)
        queue[0], regions[seed] = seed, count
        head, size, refit_at = 0, 1, min_cells
        total[:] = 0.0
        while head < size:
            cell = queue[head]
            head += 1
            tried[cell] = True
            for k in range(10):
                total[k] += sums[cell, k]
            if head == refit_at:
                fit, refit_at = _fit(total), head + head // 4
            row, column = cell // columns, cell % columns
            for r, c in (
                (row - 1, column),
                (row + 1, column),
                (row, column - 1),
                (row, column + 1),
            ):
                other = r * columns + c
                if not (0 <= r < rows and 0 <= c < columns) or regions[other] >= 0:
                    continue
                sigma = sigmas[other]
                if sigma < np.inf and _belongs(sums, planes, other, sigma, fit, noise):
                    queue[size], regions[other] = other, count
                    size += 1
        if size >= min_cells:
            fits[count, 0], fits[count, 1], fits[count, 2], residual, spread = _fit(total)
            fits[count, 3] = spread * max(residual, noise)
            count += 1
        else:
            for k in range(size):
                regions[queue[k]] = -1
    return regions.reshape(rows, columns), fits[:count], totals[:count]


@kernel
def _points_and_normals(
    sums: Array, planes: Array, sigmas: Array, regions: Array, fits: Array
) -> tuple[Array, Array]:
    """Also gives each cell of a region the region's sigma, in place."""
    points = np.zeros((sums.shape[0], sums.shape[1], 3), np.float32)
    normals = np.zeros_like(points)
    for r in range(sums.shape[0]):
        for c in range(sums.shape[1]):
            if sigmas[r, c] == np.inf:
                continue
            x, y, z = planes[r, c, 0], planes[r, c, 1], planes[r, c, 2]
            region = regions[r, c]
            if region >= 0:
                x, y, z = fits[region, 0], fits[region, 1], fits[region, 2]
                sigmas[r, c] = fits[region, 3]
            scale = -1.0 / math.sqrt(x * x + y * y + z * z)
            normals[r, c, 0], normals[r, c, 1], normals[r, c, 2] = x * scale, y * scale, z * scale
            points[r, c, 0] = sums[r, c, _U] / sums[r, c, _W]
            points[r, c, 1] = sums[r, c, _V] / sums[r, c, _W]
            points[r, c, 2] = sums[r, c, _COUNT] / sums[r, c, _W]
    return points, normals
