"""Point-to-plane and photometric residuals of a template in another view.

Both fill a float32 table with a column per sample in view. It has these rows, of which all but
the first three are divided by the sample's sigma:

    POINT     the sample in the view's optical frame
    SLOPE     the residual's derivative by that point
    JITTER    a slope that noise alone could have produced
    LIGHT     the derivatives by gain and by offset of brightness
    RESIDUAL

`readout` is the small motion of the camera from the view's top row to its bottom row.
"""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.rgbd.view import MID_GREY

POINT, SLOPE, JITTER, LIGHT, RESIDUAL, ROWS = 0, 3, 6, 9, 11, 12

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
"""Depths agree if within OCCLUDED_SIGMAS sigmas plus OCCLUDED_SHARE of the plane's distance."""
EDGE_COSINE = 0.8
EDGE_CONTRAST = 0.3
"""An edge agrees if its gradient keeps its direction to EDGE_COSINE, and a share EDGE_CONTRAST of
its magnitude."""

_Row = tuple[float, float, float, float]
_index = np.uint64
"""An unsigned index spares the test for a negative one."""


@kernel
def _unpacked(pose: Array) -> tuple[_Row, _Row, _Row]:
    """The pose as tuples, so that a loop holds it in registers."""
    return (
        (pose[0, 0], pose[0, 1], pose[0, 2], pose[0, 3]),
        (pose[1, 0], pose[1, 1], pose[1, 2], pose[1, 3]),
        (pose[2, 0], pose[2, 1], pose[2, 2], pose[2, 3]),
    )


@kernel
def _moved(
    pose: tuple[_Row, _Row, _Row], x: float, y: float, z: float, w: float
) -> tuple[float, float, float]:
    a, b, c = pose
    return (
        a[0] * x + a[1] * y + a[2] * z + a[3] * w,
        b[0] * x + b[1] * y + b[2] * z + b[3] * w,
        c[0] * x + c[1] * y + c[2] * z + c[3] * w,
    )


@kernel
def _at_row_time(
    x: float, y: float, z: float, rate: tuple[float, ...], rows: tuple[float, float]
) -> tuple[float, float, float]:
    """A point in the camera's frame at the time its row was read. The camera moves by `rate` from
    the top row to the bottom; `rows` (scale, offset) maps normalised y to a share of that
    motion."""
    tx, ty, tz, rx, ry, rz = rate
    s = rows[0] * y / z + rows[1]
    return (
        x - s * (tx + ry * z - rz * y),
        y - s * (ty + rz * x - rx * z),
        z - s * (tz + rx * y - ry * x),
    )


@kernel
def _blend(a: float, b: float, c: float, d: float, right: float, down: float) -> float:
    upper = a + right * (b - a)
    return upper + down * (c + right * (d - c) - upper)


@kernel
def surface_residuals(
    samples: Array,
    camera_from_key: Array,
    readout: Array,
    inverse: Array,
    intrinsics: tuple[float, float, float, float],
    noise: float,
    slack: float,
    table: Array,
) -> tuple[int, int]:
    """Fill `table` with point-to-plane distances. Returns their number and how many agree.

    `noise` is that of inverse depth; `slack` is a sigma in pixels, in every direction.
    """
    fx, fy, cx, cy = intrinsics
    pose, width, pixels = _unpacked(camera_from_key), inverse.shape[1], inverse.ravel()
    rate = readout[0], readout[1], readout[2], readout[3], readout[4], readout[5]
    rows = fy * width / len(pixels), (cy + 0.5) * width / len(pixels) - 0.5
    count = agreeing = 0
    for i in range(len(samples)):
        x, y, z = _moved(pose, samples[i, 0], samples[i, 1], samples[i, 2], 1.0)
        x, y, z = _at_row_time(x, y, z, rate, rows)
        w = 1.0 / z
        u, v = fx * x * w + cx, fy * y * w + cy
        if not (z > NEAREST and 0 <= u < width - 1 and 0 <= v < inverse.shape[0] - 1):
            continue
        left, top = int(u), int(v)
        at = top * width + left
        a, b = pixels[_index(at)], pixels[_index(at + 1)]
        c, d = pixels[_index(at + width)], pixels[_index(at + width + 1)]
        if min(min(a, b), min(c, d)) <= (1.0 - DEPTH_EDGE) * max(max(a, b), max(c, d)):
            continue
        nx, ny, nz = _moved(pose, samples[i, 3], samples[i, 4], samples[i, 5], 0.0)
        height = -(nx * x + ny * y + nz * z)
        if height <= 0.0:
            continue
        distance = height * (1.0 - z * _blend(a, b, c, d, u - left, v - top))
        sigma = z * math.sqrt((noise * height) ** 2 + (slack / fx) ** 2)
        agreeing += abs(distance) < OCCLUDED_SIGMAS * sigma + OCCLUDED_SHARE * height
        weight, n = 1.0 / sigma, _index(count)
        table[POINT, n], table[POINT + 1, n], table[POINT + 2, n] = x, y, z
        table[SLOPE, n], table[SLOPE + 1, n] = nx * weight, ny * weight
        table[SLOPE + 2, n] = nz * weight
        table[JITTER, n] = table[JITTER + 1, n] = table[JITTER + 2, n] = 0.0
        # The three axes take turns, which sums to the same as all three at every sample.
        jitter = math.sqrt(3.0 * (samples[i, 6] ** 2 + NORMAL_JITTER**2))
        table[_index(JITTER + i % 3), n] = jitter * weight
        table[LIGHT, n] = table[LIGHT + 1, n] = 0.0
        table[RESIDUAL, n] = distance * weight
        count += 1
    return count, agreeing


@kernel
def edge_residuals(
    samples: Array,
    camera_from_key: Array,
    readout: Array,
    light: Array,
    image: Array,
    intrinsics: tuple[float, float, float, float],
    noise: float,
    slack: float,
    table: Array,
) -> tuple[int, int]:
    """Fill `table` with differences in grey. Returns their number and how many edges agree.

    `light` is gain and offset; `noise` is in grey levels; `slack` is a sigma in pixels.
    """
    fx, fy, cx, cy = intrinsics
    pose, width, pixels = _unpacked(camera_from_key), image.shape[1], image.ravel()
    roll = math.atan2(pose[1][0] - pose[0][1], pose[0][0] + pose[1][1])
    cosine, sine, gain, offset = math.cos(roll), math.sin(roll), light[0], light[1]
    rate = readout[0], readout[1], readout[2], readout[3], readout[4], readout[5]
    rows = fy * width / len(pixels), (cy + 0.5) * width / len(pixels) - 0.5
    count = agreeing = 0
    for i in range(len(samples)):
        x, y, z = _moved(pose, samples[i, 0], samples[i, 1], samples[i, 2], 1.0)
        x, y, z = _at_row_time(x, y, z, rate, rows)
        w = 1.0 / z
        u, v = fx * x * w + cx, fy * y * w + cy
        if not (z > NEAREST and 1 <= u < width - 2 and 1 <= v < image.shape[0] - 2):
            continue
        grey, gx, gy = _grey_and_gradient(pixels, width, u, v)
        if math.isnan(gx + gy):
            continue
        kx = cosine * samples[i, 4] - sine * samples[i, 5]
        ky = sine * samples[i, 4] + cosine * samples[i, 5]
        expected, found, along = kx * kx + ky * ky, gx * gx + gy * gy, gx * kx + gy * ky
        is_parallel = along * abs(along) > EDGE_COSINE**2 * expected * found
        agreeing += is_parallel & (found > EDGE_CONTRAST**2 * expected)
        weight, n = 1.0 / math.sqrt(2.0 * noise * noise + slack * slack * expected), _index(count)
        sx, sy = gx * fx * w * weight, gy * fy * w * weight
        # x and y take turns, which sums to the same as both at every sample.
        jitter = math.sqrt(0.5 * noise * noise + 2.0 * GRADIENT_JITTER**2 * found) * fx * w * weight
        jx, jy = (jitter, 0.0) if i % 2 else (0.0, jitter)
        contrast = samples[i, 3] - MID_GREY
        table[POINT, n], table[POINT + 1, n], table[POINT + 2, n] = x, y, z
        table[SLOPE, n], table[SLOPE + 1, n], table[SLOPE + 2, n] = sx, sy, -(sx * x + sy * y) * w
        table[JITTER, n], table[JITTER + 1, n] = jx, jy
        table[JITTER + 2, n] = -(jx * x + jy * y) * w
        table[LIGHT, n], table[LIGHT + 1, n] = -contrast * weight, -weight
        table[RESIDUAL, n] = (grey - (MID_GREY + gain * contrast + offset)) * weight
        count += 1
    return count, agreeing


@kernel
def _grey_and_gradient(pixels: Array, width: int, u: float, v: float) -> tuple[float, float, float]:
    x, y = int(u), int(v)
    right, down = u - x, v - y
    upper = y * width + x
    lower = upper + width
    a, b = pixels[_index(upper)], pixels[_index(upper + 1)]
    c, d = pixels[_index(lower)], pixels[_index(lower + 1)]
    ax, bx = b - pixels[_index(upper - 1)], pixels[_index(upper + 2)] - a
    cx, dx = d - pixels[_index(lower - 1)], pixels[_index(lower + 2)] - c
    ay, by = c - pixels[_index(upper - width)], d - pixels[_index(upper - width + 1)]
    cy, dy = pixels[_index(lower + width)] - a, pixels[_index(lower + width + 1)] - b
    return (
        _blend(a, b, c, d, right, down),
        0.5 * _blend(ax, bx, cx, dx, right, down),
        0.5 * _blend(ay, by, cy, dy, right, down),
    )
