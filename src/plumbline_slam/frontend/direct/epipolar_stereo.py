"""The inverse depth of a keyframe's pixels, by searching along epipolar lines in another image."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.direct.gradient_image import bilinear, is_inside
from plumbline_slam.geometry.statistics import chi_square_gate

MATCHED, UNSEEN, FAILED = 0, 1, 2
"""Outcomes. UNSEEN: these views cannot determine the pixel's depth. FAILED: no match was found."""
WINDOW = 5
"""Pixels along the line that are compared."""
MAX_REACH = 24
"""Longest search to each side of the expected position, in pixels."""
CONFIDENCE = 0.99
"""Of the search interval, and of the gate on a match's error."""
MAX_COSINE_LOSS = 10.0
"""Upper limit of 1 / cos² of the angle between the gradient and the epipolar line."""
LINE_SIGMA = 0.15
"""Sigma (pixels) of the epipolar line's position, due to pose error."""
MIN_PARALLAX = 0.5
"""Least parallax, in pixels, that tells of a depth."""
MAX_MAGNIFICATION = 1.6
"""Largest scale change of the surface along the line, from one view to the other."""
MAX_REFINEMENT = 0.7
"""Pixels by which each of two Newton steps may move the best place."""
SHAPE_ALLOWANCE = 0.3
"""Squared error that a match may have beyond noise, as a share of the window's squared slopes."""

_SEARCH_GATE, _MATCH_GATE = chi_square_gate(1, CONFIDENCE), chi_square_gate(WINDOW, CONFIDENCE)


@kernel
def measure(
    key: Array,
    frame: Array,
    intrinsics: tuple[float, float, float, float],
    frame_from_key: Array,
    brightness: tuple[float, float],
    noise: float,
    pixels: Array,
    expected: Array,
    useful: Array,
) -> tuple[Array, Array]:
    """For each pixel its outcome, and (Nx2) its inverse depth and variance if it was matched.

    `key` and `frame` are `GradientImage.values`; `expected` (Nx2) is as the result. A pixel is
    searched for only if the predicted variance of its match is below its entry in `useful`.
    """
    fx, fy, cx, cy = intrinsics
    m = frame_from_key
    bx, by, bz = fx * m[0, 3] + cx * m[2, 3], fy * m[1, 3] + cy * m[2, 3], m[2, 3]
    centre = np.empty(3)
    for i in range(3):
        centre[i] = -(m[0, i] * m[0, 3] + m[1, i] * m[1, 3] + m[2, i] * m[2, 3])
    outcomes, found = np.full(len(pixels), UNSEEN, np.int8), np.zeros((len(pixels), 2))
    window, line = np.empty(WINDOW + 2), np.empty(2 * MAX_REACH + WINDOW)
    for i in range(len(pixels)):
        if useful[i] <= 0:
            continue
        column, row, w = pixels[i, 0], pixels[i, 1], expected[i, 0]
        x, y = (column - cx) / fx, (row - cy) / fy
        key_u, key_v = fx * (centre[0] - x * centre[2]), fy * (centre[1] - y * centre[2])
        gx, gy = key[row, column, 1], key[row, column, 2]
        square, steepness = key_u * key_u + key_v * key_v, gx * gx + gy * gy
        cosine_loss = square * steepness / (gx * key_u + gy * key_v) ** 2
        if not cosine_loss < MAX_COSINE_LOSS:
            continue

        # The pixel appears at (a + w b) in homogeneous coordinates.
        ax, ay, az = _turned(m, intrinsics, x, y)
        z = az + w * bz
        along_u, along_v = bx * az - ax * bz, by * az - ay * bz
        length = math.sqrt(along_u * along_u + along_v * along_v)
        pixels_per_unit = length / (z * z)
        pixel_variance = (LINE_SIGMA**2 + noise**2 / steepness) * cosine_loss
        is_useful = pixel_variance < useful[i] * pixels_per_unit**2
        if not (z > 0 and w * pixels_per_unit > MIN_PARALLAX and is_useful):
            continue
        u, v = (ax + w * bx) / z, (ay + w * by) / z
        along_u, along_v = along_u / length, along_v / length
        key_u, key_v = key_u / math.sqrt(square), key_v / math.sqrt(square)
        nx, ny, nz = _turned(m, intrinsics, x + key_u / fx, y + key_v / fy)
        nx, ny, nz = nx + w * bx, ny + w * by, nz + w * bz
        magnification = (nx / nz - u) * along_u + (ny / nz - v) * along_v
        if not 1 / MAX_MAGNIFICATION < abs(magnification) < MAX_MAGNIFICATION:
            continue
        if not _read(
            key, column, row, key_u / magnification, key_v / magnification, window, WINDOW + 2
        ):
            continue
        for k in range(len(window)):
            window[k] = brightness[0] * window[k] + brightness[1]

        spread = math.sqrt(_SEARCH_GATE * expected[i, 1])
        farther = int(min(min(spread, w) * pixels_per_unit + 1.5, MAX_REACH))
        nearer = int(min(spread * pixels_per_unit + 1.5, MAX_REACH))
        outcomes[i], shift, slopes = _search(
            frame, u, v, along_u, along_v, farther, nearer, window, line, noise
        )
        u, v = u + shift * along_u, v + shift * along_v
        if abs(along_u) > abs(along_v):
            found[i, 0] = (ax - u * az) / (u * bz - bx)
        else:
            found[i, 0] = (ay - v * az) / (v * bz - by)
        found[i, 1] = (LINE_SIGMA**2 * cosine_loss + 2 * noise**2 / slopes) / pixels_per_unit**2
    return outcomes, found


@kernel
def _turned(
    m: Array, intrinsics: tuple[float, float, float, float], x: float, y: float
) -> tuple[float, float, float]:
    """The homogeneous pixel of a ray's point at infinity."""
    fx, fy, cx, cy = intrinsics
    z = m[2, 0] * x + m[2, 1] * y + m[2, 2]
    u = fx * (m[0, 0] * x + m[0, 1] * y + m[0, 2]) + cx * z
    return u, fy * (m[1, 0] * x + m[1, 1] * y + m[1, 2]) + cy * z, z


@kernel
def _read(
    image: Array, u: float, v: float, step_u: float, step_v: float, out: Array, count: int
) -> bool:
    """Write `count` samples along a line centred on (u, v) to `out`; False if out of the image."""
    last = count - 1
    u, v = u - last / 2 * step_u, v - last / 2 * step_v
    if not is_inside(image, u, v, 0.5):
        return False
    if not is_inside(image, u + last * step_u, v + last * step_v, 0.5):
        return False
    for k in range(count):
        out[k] = bilinear(image, u + k * step_u, v + k * step_v)[0]
    return True


@kernel
def _search(
    frame: Array,
    u: float,
    v: float,
    along_u: float,
    along_v: float,
    farther: int,
    nearer: int,
    window: Array,
    line: Array,
    noise: float,
) -> tuple[int, float, float]:
    """The outcome, the match's place along the line, and the window's sum of squared slopes."""
    slopes = 1e-6
    for k in range(WINDOW):
        slopes += 0.25 * (window[k + 2] - window[k]) ** 2
    places, middle = farther + nearer + 1, (nearer - farther) / 2
    count = places + WINDOW - 1
    if not _read(frame, u + middle * along_u, v + middle * along_v, along_u, along_v, line, count):
        return UNSEEN, 0.0, slopes

    best, least, runner_up, before, is_falling = 0, np.inf, np.inf, np.inf, True
    for place in range(places + 1):
        error = 0.0 if place < places else np.inf
        for k in range(WINDOW if place < places else 0):
            error += (line[place + k] - window[k + 1]) ** 2
        if is_falling and error > before:
            runner_up = min(runner_up, max(least, before))
            if before < least:
                best, least = place - 1, before
        is_falling, before = error <= before, error

    # The line that was read serves the first Newton step.
    shift = best - farther - _refinement(line, best, window, slopes)[0]
    if not _read(frame, u + shift * along_u, v + shift * along_v, along_u, along_v, line, WINDOW):
        return UNSEEN, 0.0, slopes
    excess, error = _refinement(line, 0, window, slopes)
    shift -= excess
    allowance = _MATCH_GATE * 2 * noise**2 + SHAPE_ALLOWANCE * slopes
    if error > allowance:
        return FAILED, 0.0, slopes
    return (UNSEEN if runner_up < allowance else MATCHED), shift, slopes


@kernel
def _refinement(line: Array, start: int, window: Array, slopes: float) -> tuple[float, float]:
    """The window's offset past the optimum along the line (pixels), and its squared error."""
    gradient = error = 0.0
    for k in range(WINDOW):
        residual = line[start + k] - window[k + 1]
        gradient += residual * 0.5 * (window[k + 2] - window[k])
        error += residual**2
    return min(max(gradient / slopes, -MAX_REFINEMENT), MAX_REFINEMENT), error
