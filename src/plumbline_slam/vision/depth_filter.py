"""Semi-dense inverse depth: an estimate and a variance for each strong pixel of a keyframe."""

from dataclasses import dataclass

import cv2
import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.kernels import kernel
from plumbline_slam.vision import epipolar_stereo
from plumbline_slam.vision.epipolar_stereo import FAILED, MATCHED, UNSEEN
from plumbline_slam.vision.gradient_image import Brightness, GradientImage

MAX_SHARE = 0.25
"""Of the pixels, at most, have an estimate."""
MAX_SUPPORT = 16
FAILURE_COST = 2
"""Each match adds one to an estimate's support, up to the first; a failure takes the second."""
MIN_KEPT_SUPPORT = 3
"""A finished keyframe keeps the estimates with so much."""
GUESS_SIGMA = 1.0
"""Of a pixel with no estimate, which takes its surroundings' inverse depth: as a share of that."""
GUESS_CELL = 16
"""Pixels; the surroundings are the cells round its own."""
MAX_FIRST_SIGMA = 0.4
"""A first match must tell inverse depth to this share of the guess."""
GATE = 9.0
"""The chi-square beyond which two estimates are of different surfaces."""
LEAST_VARIANCE_SHARE = 0.3
"""Of the best match's. All matches share the keyframe's noise, so it does not average out."""
HANDOVER = (2.0, 0.005)
"""For the next keyframe the variance grows by this factor, and by a sigma of this share."""
SLOPE = 0.004
"""The share by which a surface's inverse depth usually changes from pixel to pixel."""
RADIUS = 2
MIN_NEIGHBOURS = 3
"""An estimate needs so many within that many pixels that agree with it."""
MIN_INVERSE_DEPTH = 0.02
"""1/m. Matches beyond infinity are put here."""


@dataclass(frozen=True)
class SemiDense:
    """The pixels that have a depth, in a form to keep."""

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
        self._rows: Array = np.full(shape, -1, np.int32)
        self._rows[self.pixels[:, 1], self.pixels[:, 0]] = np.arange(len(self.pixels))
        self.rays = image.camera.rays(self.pixels)
        self._estimates = np.zeros((len(self.pixels), 2))
        self.support = np.zeros(len(self.pixels), np.int64)
        """Zero for a pixel with no estimate."""
        self.smooth = np.tile([typical, (GUESS_SIGMA * typical) ** 2], (len(self.pixels), 1))
        """Nx2 inverse depths and variances: regularised, or guessed where there is no estimate."""
        self._guess: Array = np.full(shape, typical, np.float32)
        self.is_seeded = np.zeros(len(self.pixels), bool)
        """Whether a pixel's depth was given, and so owes nothing to the tracked poses."""

    def seed(self, inverse_depths: Array, relative_sigma: float) -> None:
        """Take known inverse depths of `pixels`; zero where there is none."""
        known = inverse_depths > 0
        self._estimates[known, 0] = inverse_depths[known]
        self._estimates[known, 1] = (relative_sigma * inverse_depths[known]) ** 2
        self.support[known], self.is_seeded[known] = MAX_SUPPORT, True
        self._regularise()

    def update(self, frame: GradientImage, frame_from_key: Array, brightness: Brightness) -> None:
        """Fuse one stereo comparison with another image."""
        expected = np.where(self.support[:, None] > 0, self._estimates, self.smooth)
        outcomes, found = epipolar_stereo.measure(
            self.image.values,
            frame.values,
            frame.camera.intrinsics,
            frame_from_key,
            (brightness.gain, brightness.offset),
            max(frame.noise, self.image.noise),
            self.pixels,
            expected,
        )
        outcomes[self.is_seeded] = UNSEEN
        _fuse(self._estimates, self.support, expected, outcomes, found)
        self._regularise()

    def shift(self, changes: Array) -> None:
        """Add to the inverse depth of each of `pixels`."""
        for table in (self._estimates, self.smooth):
            table[:, 0] = np.maximum(table[:, 0] + changes, MIN_INVERSE_DEPTH)

    def handed_to(self, image: GradientImage, new_from_key: Array) -> "DepthFilter":
        """The next keyframe's filter, which starts from what this one knows."""
        new, known = DepthFilter(image, self.typical), np.flatnonzero(self.support)
        inverse, variance = self.smooth[known].T
        moved = self.rays[known] @ new_from_key[:3, :3].T + np.outer(inverse, new_from_key[:3, 3])
        seen = image.camera.sees(moved)
        moved, growth = moved[seen], 1 / moved[seen, 2]
        columns, rows = (image.camera.project(moved) + 0.5).astype(int).T
        targets = np.pad(new._rows, (0, 1), constant_values=-1)[rows, columns]
        inverse, variance = inverse[seen] * growth, variance[seen] * growth**4
        variance = HANDOVER[0] * variance + (HANDOVER[1] * inverse) ** 2
        # Where two land on one pixel, the nearer is written last.
        order = np.argsort(inverse, kind="stable")
        order = order[targets[order] >= 0]
        new._estimates[targets[order]] = np.column_stack([inverse, variance])[order]
        new.support[targets[order]] = (self.support[known][seen][order] + 1) // 2
        new._regularise()
        return new

    def measured(self) -> SemiDense:
        """The estimates that several matches support."""
        kept = self.support >= MIN_KEPT_SUPPORT
        inverse, variance = self.smooth[kept].T
        halves = np.array([inverse, np.sqrt(variance) / inverse], np.float16)
        return SemiDense(self.pixels[kept].astype(np.int16), *halves)

    def dense(self) -> Array:
        """HxWx2 float32: `smooth` at the strong pixels, and the guess at all others."""
        dense = cv2.merge([self._guess, np.square(np.float32(GUESS_SIGMA) * self._guess)])
        dense[self.pixels[:, 1], self.pixels[:, 0]] = self.smooth
        return dense

    def _regularise(self) -> None:
        has_value = _smooth(self.pixels, self._rows, self._estimates, self.support, self.smooth)
        known = self.support > 0
        if known.sum() > GUESS_CELL**2 / 2:
            self.typical = float(np.median(self.smooth[known, 0][::7]))
        height, width = self._rows.shape
        cells = _cell_sums(self.pixels, self.smooth, known, height, width)
        # A little of the typical value everywhere fills the cells that are far from any estimate.
        cells = cv2.GaussianBlur(cells, (7, 7), 1.2) + np.array([self.typical, 1], np.float32) / 2
        self._guess = cv2.resize(cells[..., 0] / cells[..., 1], (width, height))
        columns, rows = self.pixels[~has_value].T
        guesses = self._guess[rows, columns]
        self.smooth[~has_value] = np.column_stack([guesses, (GUESS_SIGMA * guesses) ** 2])


@kernel
def _fuse(estimates: Array, support: Array, expected: Array, outcomes: Array, found: Array) -> None:
    for i in range(len(support)):
        inverse, variance = estimates[i, 0], estimates[i, 1]
        seen, doubt = max(found[i, 0], MIN_INVERSE_DEPTH), found[i, 1]
        if support[i] == 0:
            if outcomes[i] == MATCHED and doubt < (MAX_FIRST_SIGMA * expected[i, 0]) ** 2:
                estimates[i, 0], estimates[i, 1], support[i] = seen, doubt, 1
        elif outcomes[i] == MATCHED and (seen - inverse) ** 2 < GATE * (variance + doubt):
            gain = variance / (variance + doubt)
            estimates[i, 0] += gain * (seen - inverse)
            estimates[i, 1] = max(gain * doubt, min(variance, LEAST_VARIANCE_SHARE * doubt))
            support[i] = min(support[i] + 1, MAX_SUPPORT)
        elif outcomes[i] in (MATCHED, FAILED):
            support[i] = max(support[i] - FAILURE_COST, 0)


@kernel
def _smooth(pixels: Array, rows: Array, estimates: Array, support: Array, smooth: Array) -> Array:
    """Average each estimate with those near it that agree, drop those that most contradict, and
    fill holes. Gives which rows of `smooth` were written."""
    has_value, supported = np.zeros(len(pixels), np.bool_), support > 0
    near, steps = np.empty((2 * RADIUS + 1) ** 2, np.int64), np.empty((2 * RADIUS + 1) ** 2)
    for i in range(len(pixels)):
        count, own = 0, i
        for down in range(-RADIUS, RADIUS + 1):
            for right in range(-RADIUS, RADIUS + 1):
                j = rows[np.uint64(pixels[i, 1] + down), np.uint64(pixels[i, 0] + right)]
                near[count], steps[count] = j, down * down + right * right
                count += (j >= 0) & supported[max(j, 0)]
        if count and not supported[i]:
            own = near[count // 2]
        inverse, variance = estimates[own, 0], estimates[own, 1]
        agreeing, weights, total = 0, 0.0, 0.0
        for k in range(count):
            other = estimates[near[k], 0]
            doubt = estimates[near[k], 1] + steps[k] * (SLOPE * inverse) ** 2
            agrees = (other - inverse) ** 2 < GATE * (variance + doubt)
            weight = agrees / doubt
            agreeing, weights, total = agreeing + agrees, weights + weight, total + weight * other
        if agreeing < MIN_NEIGHBOURS or 2 * agreeing < count:
            support[i] = 0
        else:
            has_value[i] = True
            smooth[i, 0] = total / weights
            smooth[i, 1] = agreeing / weights * (0.5 if supported[i] else 2.0)
    return has_value


@kernel
def _cell_sums(pixels: Array, smooth: Array, known: Array, height: int, width: int) -> Array:
    """The sum of the known inverse depths in each cell, and their count."""
    down, across = max(height // GUESS_CELL, 1), max(width // GUESS_CELL, 1)
    cells = np.zeros((down, across, 2), np.float32)
    for i in range(len(pixels)):
        if known[i]:
            row, column = pixels[i, 1] * down // height, pixels[i, 0] * across // width
            cells[row, column, 0] += smooth[i, 0]
            cells[row, column, 1] += 1
    return cells
