"""Noise models of a colour camera and a structured-light depth camera."""

import math

import cv2
import numpy as np
from scipy.special import ndtri

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.sim.settings import SimSettings

LENS_BLUR = 0.6
"""Standard deviation of the lens's blur, in pixels."""
EXPOSURE_PERIODS = np.array([7.3, 17.9])
"""Seconds; the gain follows the sum of two waves."""
DARK_GAIN, DARK_NOISE = 0.02, 2.5
"""With the lights off, the image's gain and its noise are multiplied by these."""
MID_GREY = 128.0
"""The level that a loss of contrast leaves as it is."""
MAX_AUTO_GAIN = 4.0
"""Maximum gain of auto-exposure."""
DEPTH_CORRELATION = 1.5
"""Standard deviation of the blur that correlates depth noise, in pixels."""
DISPARITY_STEP = 1.9
"""The step between inverse depths, over their total noise. At the default noise that is an eighth
of a pixel, for a 75 mm baseline and a focal length of 580 pixels."""
GRAZING_COSINE = math.cos(math.radians(82.0))
"""Half of the depth is lost at this incidence."""
GRAZING_SPREAD = 0.02
"""Standard deviation of that limit from pixel to pixel."""
DEPTH_EDGE = 0.05
"""Depth is lost on both sides of a step of this fraction between neighbouring pixels."""

# Looking random bytes up among the quantiles is many times faster than drawing normal numbers.
_QUANTILES = ndtri((np.arange(256) + 0.5) / 256)
_NORMAL_OF_BYTE = (_QUANTILES / _QUANTILES.std()).astype(np.float32)


def exposure_gain(time: float, drift: float, rng: np.random.Generator) -> float:
    """The image's gain at this second; it stays within `drift` of one."""
    turns = time / EXPOSURE_PERIODS + rng.random(len(EXPOSURE_PERIODS))
    return 1.0 + drift * float(np.sin(2 * np.pi * turns).mean())


def auto_gain(brightness: float, strength: float) -> float:
    """The gain that auto-exposure gives an image of this mean grey level."""
    return float((MID_GREY / max(brightness, MID_GREY / MAX_AUTO_GAIN)) ** strength)


def faded(colour: Array, contrast: float) -> Array:
    """Float32 `colour` with this share of its contrast."""
    return colour if contrast == 1 else MID_GREY + contrast * (colour - MID_GREY)


def sensed_image(colour: Array, gain: float, noise: float, rng: np.random.Generator) -> Array:
    """The uint8 image of float32 `colour`: blurred, exposed and noisy."""
    blurred = cv2.GaussianBlur(colour, (3, 3), LENS_BLUR)
    return cv2.addWeighted(blurred, gain, _normal(colour.shape, rng), noise, 0.0, dtype=cv2.CV_8U)


def sensed_depth(
    inverse_depth: Array, incidence: Array, settings: SimSettings, rng: np.random.Generator
) -> Array:
    """Float32 metres, zero for no reading, from exact inverse depths and cosines of incidence."""
    if settings.depth_noise > 0:
        noise, flicker = (_correlated_normal(inverse_depth.shape, rng) for _ in range(2))
        inverse_depth = _triangulated(
            inverse_depth, incidence, noise, flicker, settings.depth_noise
        )
    return _in_range(inverse_depth, settings.min_depth, settings.max_depth)


def _normal(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    count = math.prod(shape)
    random_bytes = rng.bit_generator.random_raw(count // 8 + 1).view(np.uint8)[:count]
    return cv2.LUT(random_bytes.reshape(shape[0], -1), _NORMAL_OF_BYTE).reshape(shape)


def _correlated_normal(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    reach = math.ceil(2 * DEPTH_CORRELATION)
    taps = cv2.getGaussianKernel(2 * reach + 1, DEPTH_CORRELATION)
    taps = taps / np.linalg.norm(taps)  # Keeps the variance at one.
    white = _normal((shape[0] + 2 * reach, shape[1] + 2 * reach), rng)
    return cv2.sepFilter2D(white, -1, taps, taps)[reach:-reach, reach:-reach]


@kernel
def _triangulated(
    exact: Array, incidence: Array, noise: Array, flicker: Array, deviation: float
) -> Array:
    """Noisy, quantised inverse depth. Constant noise here makes depth noise grow as z^2."""
    height, width = exact.shape
    step = DISPARITY_STEP * deviation
    before_rounding = math.sqrt(deviation**2 - step**2 / 12)
    sensed = np.zeros_like(exact)
    for row in range(height):
        above, below = max(row - 1, 0), min(row + 1, height - 1)
        for column in range(width):
            left, right = max(column - 1, 0), min(column + 1, width - 1)
            w = exact[row, column]
            # Inverse depth is linear across a plane, so a slant has no second difference.
            across = exact[row, left] + exact[row, right] - 2 * w if right - left == 2 else 0.0
            down = (
                exact[above, column] + exact[below, column] - 2 * w if below - above == 2 else 0.0
            )
            grazing = GRAZING_COSINE + GRAZING_SPREAD * flicker[row, column]
            if max(abs(across), abs(down)) < DEPTH_EDGE * w and incidence[row, column] > grazing:
                noisy = w + before_rounding * noise[row, column]
                sensed[row, column] = step * np.rint(noisy / step)
    return sensed


@kernel
def _in_range(inverse_depth: Array, nearest: float, farthest: float) -> Array:
    depth = np.empty_like(inverse_depth)
    for row in range(depth.shape[0]):
        for column in range(depth.shape[1]):
            z = np.float32(1.0) / inverse_depth[row, column]
            depth[row, column] = z if nearest <= z <= farthest else 0.0
    return depth
