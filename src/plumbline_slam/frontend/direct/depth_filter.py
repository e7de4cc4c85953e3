"""Semi-dense inverse depth: an estimate and a variance for each strong pixel of a keyframe."""

import math
from dataclasses import dataclass
from itertools import product

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.direct import epipolar_stereo
from plumbline_slam.frontend.direct.epipolar_stereo import FAILED, MATCHED, UNSEEN
from plumbline_slam.frontend.direct.gradient_image import Brightness, GradientImage
from plumbline_slam.geometry.statistics import chi_square_gate

MAX_SHARE = 0.25
"""Largest share of the pixels that have an estimate."""
MAX_SUPPORT = 16
FAILURE_COST = 2
"""A match adds one to an estimate's support, up to MAX_SUPPORT; a failure takes FAILURE_COST."""
MIN_KEPT_SUPPORT = 3
"""Least support of the estimates that a finished keyframe keeps."""
USEFUL_VARIANCES = 2.0
"""Such an estimate is matched again only if the predicted variance is below this times its own."""
GUESS_SIGMA = 1.0
"""Relative sigma of a pixel with no estimate, which takes its surroundings' inverse depth."""
GUESS_CELL = 16
"""Side (pixels) of the cells over which inverse depths are averaged for that guess."""
MAX_FIRST_SIGMA = 0.4
"""Largest sigma of a pixel's first match, as a share of the guessed inverse depth."""
SURFACE_GATE = chi_square_gate(1)
"""The chi-square beyond which two estimates are of different surfaces."""
LEAST_VARIANCE_SHARE = 0.3
"""Floor on the fused variance, as a share of the best match's. All matches share the keyframe's
noise, so it does not average out."""
PROPAGATION = (2.0, 0.005)
"""Propagation to the next keyframe: the factor on the variance, and the relative sigma added."""
SLOPE = 0.004
"""The share by which a surface's inverse depth usually changes from pixel to pixel."""
RADIUS = 2
MIN_NEIGHBOURS = 3
"""An estimate needs MIN_NEIGHBOURS consistent estimates within RADIUS pixels."""
MIN_INVERSE_DEPTH = 0.02
"""1/m. Matches beyond infinity are clamped to this."""
BLOCK = 256
"""Number of pixels smoothed together, so that their neighbours stay in the L1 cache."""

_OFFSETS = product(range(-RADIUS, RADIUS + 1), repeat=2)
_AROUND = np.array(sorted(_OFFSETS, key=lambda offset: -math.hypot(*offset)))
"""Row and column offsets of a pixel's neighbours, farthest first, ending with the pixel itself."""


@dataclass(frozen=True)
class SemiDense:
    """The pixels that have a depth, in compact form for storage."""

    pixels: Array
    """Nx2 int16 columns and rows."""
    inverse_depths: Array
    relative_sigmas: Array
    """N float16 each."""

    def __len__(self) -> int:
        return len(self.pixels)

    @property
    def typical(self) -> float:
        return float(np.median(self.inverse_depths.astype(float))) if len(self) else 1.0

    def dense(self, shape: tuple[int, ...]) -> Array:
        """As `DepthFilter.dense`, with one guess for the whole image."""
        dense = np.full((*shape, 2), (self.typical, (GUESS_SIGMA * self.typical) ** 2), np.float32)
        inverse = self.inverse_depths.astype(float)
        variances = (inverse * self.relative_sigmas) ** 2
        dense[self.pixels[:, 1], self.pixels[:, 0]] = np.column_stack([inverse, variances])
        return dense


NO_DEPTHS = SemiDense(np.empty((0, 2), np.int16), np.empty(0, np.float16), np.empty(0, np.float16))


class DepthFilter:
    def __init__(self, image: GradientImage, typical: float) -> None:
        """`typical` is the inverse depth to guess while nothing is measured."""
        self.image, self.typical = image, typical
        shape = image.values.shape[:2]
        self.pixels = image.strong_pixels(int(MAX_SHARE * np.prod(shape)))
        self._estimates = np.zeros((len(self.pixels), 2))
        self.support = np.zeros(len(self.pixels), np.int64)
        """Match support of each pixel; zero for one with no estimate."""
        self.smooth = np.empty((len(self.pixels), 2))
        """Nx2 inverse depths and variances: regularised, or guessed where there is no estimate."""
        self.smooth[:, 0], self.smooth[:, 1] = typical, (GUESS_SIGMA * typical) ** 2
        self._guess: Array = np.full(shape, typical, np.float32)
        self.is_seeded = np.zeros(len(self.pixels), bool)
        """Whether a pixel's depth was given, and so is independent of the tracked poses."""

    def seed(self, inverse_depths: Array, relative_sigma: float, is_smooth: bool = False) -> None:
        """Take known inverse depths of `pixels`; zero where there is none."""
        known = np.flatnonzero(inverse_depths > 0)
        inverse = inverse_depths[known]
        for table in (self._estimates, self.smooth):
            table[:, 0][known], table[:, 1][known] = inverse, (relative_sigma * inverse) ** 2
        self.support[known], self.is_seeded[known] = MAX_SUPPORT, True
        if not is_smooth:
            self._regularise(self.is_seeded)

    def update(self, frame: GradientImage, frame_from_key: Array, brightness: Brightness) -> None:
        """Fuse one stereo comparison with another image."""
        expected, useful = _expected(self._estimates, self.smooth, self.support, self.is_seeded)
        outcomes, found = epipolar_stereo.measure(
            self.image.values,
            frame.values,
            frame.camera.intrinsics,
            frame_from_key,
            (brightness.gain, brightness.offset),
            max(frame.noise, self.image.noise),
            self.pixels,
            expected,
            useful,
        )
        _fuse(self._estimates, self.support, expected, outcomes, found)
        self._regularise(outcomes != UNSEEN)

    def on_plane(self, plane: Array) -> Array:
        """The product of each pixel's ray with a 3-vector: its inverse depth on that plane."""
        (fx, fy, cx, cy), (columns, rows) = self.image.camera.intrinsics, self.pixels.T
        across, down = plane[0] / fx, plane[1] / fy
        return across * columns + down * rows + (plane[2] - across * cx - down * cy)

    def shift(self, changes: Array) -> None:
        """Add to the inverse depth of each of `pixels`."""
        for table in (self._estimates, self.smooth):
            table[:, 0] = np.maximum(table[:, 0] + changes, MIN_INVERSE_DEPTH)

    def propagated(self, image: GradientImage, new_from_key: Array) -> "DepthFilter":
        """The next keyframe's filter, initialised by propagating this one's estimates."""
        new = DepthFilter(image, self.typical)
        estimates, support = _propagated(
            self.pixels,
            self.smooth,
            self.support,
            image.camera.intrinsics,
            image.values.shape[:2],
            np.ascontiguousarray(new_from_key),
            new.pixels,
        )
        # The propagated estimates are smooth already.
        new._estimates, new.smooth, new.support = estimates, estimates.copy(), support
        new._regularise(False)
        return new

    def measured(self) -> SemiDense:
        """The estimates that several matches support."""
        kept = np.flatnonzero(self.support >= MIN_KEPT_SUPPORT)
        inverse, variance = self.smooth.take(kept, axis=0).T
        halves = np.array([inverse, np.sqrt(variance) / inverse], np.float16)
        return SemiDense(self.pixels.take(kept, axis=0).astype(np.int16), *halves)

    def dense(self) -> Array:
        """HxWx2 float32: `smooth` at the strong pixels, and the guess at all others."""
        return _dense(self._guess, self.pixels, self.smooth)

    def _regularise(self, is_chosen: Array | bool) -> None:
        """Renew `smooth` where it is asked for, and at the pixels that have no estimate."""
        chosen = np.flatnonzero(is_chosen | (self.support == 0))
        height, width = self._guess.shape
        empty = _smooth(
            self.pixels, chosen, self._guess, self._estimates, self.support, self.smooth
        )
        cells = _cell_sums(self.pixels, self.smooth, self.support, height, width)
        if cells[..., 1].sum() > GUESS_CELL**2 / 2:
            some = self.smooth[:, 0][np.flatnonzero(self.support > 0)[::7]]
            self.typical = float(np.partition(some, len(some) // 2)[len(some) // 2])
        # A little of the typical value everywhere fills the cells that are far from any estimate.
        cells = cv2.GaussianBlur(cells, (7, 7), 1.2) + np.array([self.typical, 1], np.float32) / 2
        cv2.resize(cells[..., 0] / cells[..., 1], (width, height), self._guess)
        _take_guesses(self._guess, self.pixels, empty, self.smooth)


@kernel
def _expected(
    estimates: Array, smooth: Array, support: Array, is_seeded: Array
) -> tuple[Array, Array]:
    """Each pixel's prior (inverse depth, variance), and the largest match variance worth a
    search."""
    expected, useful = smooth.copy(), np.full(len(support), np.inf)
    for i in range(len(support)):
        if support[i] > 0:
            expected[i, 0], expected[i, 1] = estimates[i, 0], estimates[i, 1]
        if is_seeded[i]:
            useful[i] = 0.0
        elif support[i] >= MIN_KEPT_SUPPORT:
            useful[i] = USEFUL_VARIANCES * estimates[i, 1]
    return expected, useful


@kernel
def _fuse(estimates: Array, support: Array, expected: Array, outcomes: Array, found: Array) -> None:
    for i in range(len(support)):
        inverse, variance = estimates[i, 0], estimates[i, 1]
        seen, other_variance = max(found[i, 0], MIN_INVERSE_DEPTH), found[i, 1]
        if support[i] == 0:
            if outcomes[i] == MATCHED and other_variance < (MAX_FIRST_SIGMA * expected[i, 0]) ** 2:
                estimates[i, 0], estimates[i, 1], support[i] = seen, other_variance, 1
        elif outcomes[i] == MATCHED and (seen - inverse) ** 2 < SURFACE_GATE * (
            variance + other_variance
        ):
            gain = variance / (variance + other_variance)
            estimates[i, 0] += gain * (seen - inverse)
            estimates[i, 1] = max(
                gain * other_variance, min(variance, LEAST_VARIANCE_SHARE * other_variance)
            )
            support[i] = min(support[i] + 1, MAX_SUPPORT)
        elif outcomes[i] in (MATCHED, FAILED):
            support[i] = max(support[i] - FAILURE_COST, 0)


@kernel
def _propagated(
    pixels: Array,
    smooth: Array,
    support: Array,
    intrinsics: tuple[float, float, float, float],
    shape: tuple[int, ...],
    new_from_old: Array,
    new_pixels: Array,
) -> tuple[Array, Array]:
    """The estimates of the new pixels, and their support. Of two on one pixel, the nearer stays."""
    (fx, fy, cx, cy), m = intrinsics, new_from_old
    estimates, new_support = np.zeros((len(new_pixels), 2)), np.zeros(len(new_pixels), np.int64)
    rows = np.full(shape, -1, np.int32)
    for j in range(len(new_pixels)):
        rows[new_pixels[j, 1], new_pixels[j, 0]] = j
    for i in range(len(pixels)):
        x, y, w = (pixels[i, 0] - cx) / fx, (pixels[i, 1] - cy) / fy, smooth[i, 0]
        growth = 1 / (m[2, 0] * x + m[2, 1] * y + m[2, 2] + w * m[2, 3])
        u = fx * growth * (m[0, 0] * x + m[0, 1] * y + m[0, 2] + w * m[0, 3]) + cx + 0.5
        v = fy * growth * (m[1, 0] * x + m[1, 1] * y + m[1, 2] + w * m[1, 3]) + cy + 0.5
        if not (support[i] and growth > 0 and 0 <= u < shape[1] and 0 <= v < shape[0]):
            continue
        j, inverse = rows[int(v), int(u)], w * growth
        if j >= 0 and inverse > estimates[j, 0]:
            variance = PROPAGATION[0] * smooth[i, 1] * growth**4 + (PROPAGATION[1] * inverse) ** 2
            estimates[j, 0], estimates[j, 1] = inverse, variance
            new_support[j] = (support[i] + 1) // 2
    return estimates, new_support


@kernel
def _smooth(
    pixels: Array, chosen: Array, guess: Array, estimates: Array, support: Array, smooth: Array
) -> Array:
    """Average each chosen estimate with its consistent neighbours, drop those that most neighbours
    contradict, and fill holes. Returns the chosen pixels that are left with no value."""
    width, image = guess.shape[1], np.zeros((guess.size, 2), np.float32)
    for i in range(len(pixels)):
        place = np.uint64(pixels[i, 1] * width + pixels[i, 0])
        if support[i]:
            image[place, 0], image[place, 1] = estimates[i, 0], estimates[i, 1]
    inverses = np.zeros((len(_AROUND), BLOCK), np.float32)
    variances = inverses.copy()
    places, empty, count = np.empty(BLOCK, np.int64), np.empty(len(chosen), np.int64), 0
    for start in range(0, len(chosen), BLOCK):
        block = chosen[start : start + BLOCK]
        for j, i in enumerate(block):
            places[j] = pixels[i, 1] * width + pixels[i, 0]
        for k in range(len(_AROUND)):
            offset = _AROUND[k, 0] * width + _AROUND[k, 1]
            for j in range(len(block)):
                place = np.uint64(places[j] + offset)
                inverses[k, j], variances[k, j] = image[place, 0], image[place, 1]
        near, agreeing, weights, total = _consensus(inverses, variances)
        for j, i in enumerate(block):
            if agreeing[j] < MIN_NEIGHBOURS or 2 * agreeing[j] < near[j]:
                support[i], empty[count] = 0, i
                count += 1
            else:
                smooth[i, 0] = total[j] / weights[j]
                smooth[i, 1] = agreeing[j] / weights[j] * (0.5 if support[i] else 2.0)
    return empty[:count]


@kernel
def _consensus(inverses: Array, variances: Array) -> Array:
    """Per column of neighbours: the number with an estimate, the number that agree with the nearest
    one, and their sums of weights and of weighted inverse depths. Branch-free, so it vectorises."""
    zero, one, tiny, gate = (
        np.float32(0),
        np.float32(1),
        np.float32(1e-20),
        np.float32(SURFACE_GATE),
    )
    nearest, sums = np.zeros(2 * BLOCK, np.float32), np.zeros(4 * BLOCK, np.float32)
    for k in range(len(_AROUND)):
        for j in range(BLOCK):
            lacks = np.float32(inverses[k, j] == zero)
            nearest[j] = lacks * nearest[j] + inverses[k, j]
            nearest[BLOCK + j] = lacks * nearest[BLOCK + j] + variances[k, j]
            sums[j] += one - lacks
    for k in range(len(_AROUND)):
        slope = np.float32((_AROUND[k, 0] ** 2 + _AROUND[k, 1] ** 2) * SLOPE**2)
        for j in range(BLOCK):
            other, own = inverses[k, j], nearest[j]
            other_variance = variances[k, j] + slope * own * own
            explained = gate * (nearest[BLOCK + j] + other_variance)
            agrees = np.float32((other - own) * (other - own) < explained)
            agrees *= np.float32(other > zero)
            weight = agrees / (other_variance + tiny)
            sums[BLOCK + j] += agrees
            sums[2 * BLOCK + j] += weight
            sums[3 * BLOCK + j] += weight * other
    return sums.reshape(4, BLOCK)


@kernel
def _take_guesses(guess: Array, pixels: Array, chosen: Array, smooth: Array) -> None:
    for i in chosen:
        inverse = guess[pixels[i, 1], pixels[i, 0]]
        smooth[i, 0], smooth[i, 1] = inverse, (GUESS_SIGMA * inverse) ** 2


@kernel
def _dense(guess: Array, pixels: Array, smooth: Array) -> Array:
    flat, guesses = np.empty(2 * guess.size, np.float32), guess.ravel()
    for i in range(guess.size):
        sigma = np.float32(GUESS_SIGMA) * guesses[i]
        flat[2 * i], flat[2 * i + 1] = guesses[i], sigma * sigma
    dense = flat.reshape(guess.shape[0], guess.shape[1], 2)
    for i in range(len(pixels)):
        column, row = pixels[i, 0], pixels[i, 1]
        dense[row, column, 0], dense[row, column, 1] = smooth[i, 0], smooth[i, 1]
    return dense


@kernel
def _cell_sums(pixels: Array, smooth: Array, support: Array, height: int, width: int) -> Array:
    """The sum of the known inverse depths in each cell, and their count."""
    down, across = max(height // GUESS_CELL, 1), max(width // GUESS_CELL, 1)
    cells = np.zeros((down, across, 2), np.float32)
    for i in range(len(pixels)):
        if support[i]:
            row, column = int(pixels[i, 1] * (down / height)), int(pixels[i, 0] * (across / width))
            cells[row, column, 0] += smooth[i, 0]
            cells[row, column, 1] += 1
    return cells
