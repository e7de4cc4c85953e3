"""Point-to-plane and photometric residuals of a template in another view.

Both fill the same table, a row per sample in view, divided by the sample's sigma:

    POINT     the sample in the view's optical frame
    SLOPE     the residual's derivative by that point
    JITTER    a slope that noise alone could have produced
    RESIDUAL
    LIGHT     the derivatives by gain and by offset of brightness
"""

import math

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.kernels import kernel
from plumbline_slam.vision.view import MID_GREY

POINT, SLOPE, JITTER, RESIDUAL, LIGHT, COLUMNS = 0, 3, 6, 9, 10, 12

NEAREST = 0.05
"""Metres; a sample nearer to the camera is out of view."""
DEPTH_EDGE = 0.25
"""Inverse depth is not interpolated across a step of more than this share."""
NORMAL_JITTER = math.radians(0.8)
"""Sensors bend even a large plane's normal by this much."""
GRADIENT_JITTER = 0.04
"""Sampling turns an edge's gradient by this many radians."""
OCCLUDED_SIGMAS = 4.0
OCCLUDED_SHARE = 0.01
"""Depths agree if within so many sigmas plus this share of the range."""
EDGE_COSINE = 0.8
EDGE_CONTRAST = 0.3
"""An edge is found again if its gradient keeps its direction and this share of its strength."""
CAUCHY_WIDTH = 2.4
"""In robust sigmas; 95% efficient on Gaussian noise."""


@kernel
def _moved(pose: Array, x: float, y: float, z: float, w: float) -> tuple[float, float, float]:
    return (
        pose[0, 0] * x + pose[0, 1] * y + pose[0, 2] * z + pose[0, 3] * w,
        pose[1, 0] * x + pose[1, 1] * y + pose[1, 2] * z + pose[1, 3] * w,
        pose[2, 0] * x + pose[2, 1] * y + pose[2, 2] * z + pose[2, 3] * w,
    )


@kernel
def _blend(a: float, b: float, c: float, d: float, right: float, down: float) -> float:
    upper = a + right * (b - a)
    return upper + down * (c + right * (d - c) - upper)


@kernel
def surface_residuals(
    samples: Array,
    camera_from_key: Array,
    inverse: Array,
    intrinsics: tuple[float, float, float, float],
    noise: float,
    slack: float,
    rows: Array,
) -> tuple[int, int]:
    """Fill `rows` with point-to-plane distances. Returns their number and how many agree.

    `noise` is that of inverse depth; `slack` is a sigma in pixels, in every direction.
    """
    fx, fy, cx, cy = intrinsics
    count = agreeing = 0
    for i in range(len(samples)):
        x, y, z = _moved(camera_from_key, samples[i, 0], samples[i, 1], samples[i, 2], 1.0)
        u, v = fx * x / z + cx, fy * y / z + cy
        if not (z > NEAREST and 0 <= u < inverse.shape[1] - 1 and 0 <= v < inverse.shape[0] - 1):
            continue
        left, top = int(u), int(v)
        a, b = inverse[top, left], inverse[top, left + 1]
        c, d = inverse[top + 1, left], inverse[top + 1, left + 1]
        if min(min(a, b), min(c, d)) <= (1.0 - DEPTH_EDGE) * max(max(a, b), max(c, d)):
            continue
        nx, ny, nz = _moved(camera_from_key, samples[i, 3], samples[i, 4], samples[i, 5], 0.0)
        height = -(nx * x + ny * y + nz * z)
        if height <= 0.0:
            continue
        distance = height * (1.0 - z * _blend(a, b, c, d, u - left, v - top))
        sigma = z * math.sqrt((noise * height) ** 2 + (slack / fx) ** 2)
        agreeing += abs(distance) < OCCLUDED_SIGMAS * sigma + OCCLUDED_SHARE * height
        weight = 1.0 / sigma
        for k, value in enumerate((x, y, z, nx * weight, ny * weight, nz * weight, 0.0, 0.0, 0.0)):
            rows[count, k] = value
        # The three axes take turns, which sums to the same as all three at every sample.
        jitter = math.sqrt(3.0 * (samples[i, 6] ** 2 + NORMAL_JITTER**2))
        rows[count, JITTER + i % 3] = jitter * weight
        rows[count, RESIDUAL] = distance * weight
        rows[count, LIGHT] = rows[count, LIGHT + 1] = 0.0
        count += 1
    return count, agreeing


@kernel
def _grey_and_gradient(image: Array, u: float, v: float) -> tuple[float, float, float]:
    x, y = int(u), int(v)
    right, down = u - x, v - y
    a, b, c, d = image[y, x], image[y, x + 1], image[y + 1, x], image[y + 1, x + 1]
    ax, bx = b - image[y, x - 1], image[y, x + 2] - a
    cx, dx = d - image[y + 1, x - 1], image[y + 1, x + 2] - c
    ay, by = c - image[y - 1, x], d - image[y - 1, x + 1]
    cy, dy = image[y + 2, x] - a, image[y + 2, x + 1] - b
    return (
        _blend(a, b, c, d, right, down),
        0.5 * _blend(ax, bx, cx, dx, right, down),
        0.5 * _blend(ay, by, cy, dy, right, down),
    )


@kernel
def edge_residuals(
    samples: Array,
    camera_from_key: Array,
    light: Array,
    image: Array,
    intrinsics: tuple[float, float, float, float],
    noise: float,
    slack: float,
    rows: Array,
) -> tuple[int, int]:
    """Fill `rows` with differences in grey. Returns their number and how many edges agree.

    `light` is gain and offset; `noise` is in grey levels; `slack` is a sigma in pixels.
    """
    fx, fy, cx, cy = intrinsics
    roll = math.atan2(
        camera_from_key[1, 0] - camera_from_key[0, 1], camera_from_key[0, 0] + camera_from_key[1, 1]
    )
    cosine, sine = math.cos(roll), math.sin(roll)
    count = agreeing = 0
    for i in range(len(samples)):
        x, y, z = _moved(camera_from_key, samples[i, 0], samples[i, 1], samples[i, 2], 1.0)
        w = 1.0 / z
        u, v = fx * x * w + cx, fy * y * w + cy
        if not (z > NEAREST and 1 <= u < image.shape[1] - 2 and 1 <= v < image.shape[0] - 2):
            continue
        grey, gx, gy = _grey_and_gradient(image, u, v)
        kx = cosine * samples[i, 4] - sine * samples[i, 5]
        ky = sine * samples[i, 4] + cosine * samples[i, 5]
        expected, found = kx * kx + ky * ky, gx * gx + gy * gy
        agreeing += found > EDGE_CONTRAST**2 * expected and (
            gx * kx + gy * ky > EDGE_COSINE * math.sqrt(expected * found)
        )
        weight = 1.0 / math.sqrt(2.0 * noise * noise + slack * slack * expected)
        sx, sy = gx * fx * w * weight, gy * fy * w * weight
        # x and y take turns, which sums to the same as both at every sample.
        jitter = math.sqrt(0.5 * noise * noise + 2.0 * GRADIENT_JITTER**2 * found) * fx * w * weight
        jx, jy = (jitter, 0.0) if i % 2 else (0.0, jitter)
        contrast = samples[i, 3] - MID_GREY
        residual = grey - (MID_GREY + light[0] * contrast + light[1])
        geometry = (x, y, z, sx, sy, -(sx * x + sy * y) * w, jx, jy, -(jx * x + jy * y) * w)
        for k, value in enumerate(geometry):
            rows[count, k] = value
        rows[count, RESIDUAL] = residual * weight
        rows[count, LIGHT], rows[count, LIGHT + 1] = -contrast * weight, -weight
        count += 1
    return count, agreeing


@kernel
def cauchy_roots(rows: Array, scale: float, weight: float) -> Array:
    """The root of `weight` times each row's robust weight; `scale` is the residuals' sigma."""
    roots = np.empty(len(rows))
    for i in range(len(rows)):
        roots[i] = math.sqrt(weight / (scale * scale + (rows[i, RESIDUAL] / CAUCHY_WIDTH) ** 2))
    return roots


@kernel
def weighted_jacobian(rows: Array, slope: int, roots: Array) -> Array:
    """9xN: derivatives by the view's pose (6) and by the light (2), then the residual.

    Each column is multiplied by its entry in `roots`.
    `slope` is SLOPE, or JITTER for the derivatives that noise would give.
    """
    out = np.empty((9, len(rows)))
    for i in range(len(rows)):
        residual, root = rows[i, RESIDUAL], roots[i]
        x, y, z = rows[i, POINT], rows[i, POINT + 1], rows[i, POINT + 2]
        a, b, c = rows[i, slope] * root, rows[i, slope + 1] * root, rows[i, slope + 2] * root
        out[0, i], out[1, i], out[2, i] = -a, -b, -c
        out[3, i], out[4, i], out[5, i] = b * z - c * y, c * x - a * z, a * y - b * x
        out[6, i], out[7, i] = rows[i, LIGHT] * root, rows[i, LIGHT + 1] * root
        out[8, i] = residual * root
    return out


@kernel
def gram(table: Array) -> Array:
    """`table @ table.T`, without waking the threads of a BLAS library."""
    out = np.empty((len(table), len(table)))
    for i in range(len(table)):
        for j in range(i + 1):
            total = 0.0
            for k in range(table.shape[1]):
                total += table[i, k] * table[j, k]
            out[i, j] = out[j, i] = total
    return out
