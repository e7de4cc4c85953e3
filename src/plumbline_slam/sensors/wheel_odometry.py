"""The model of odometry that all modes share: its noise, its calibration and its resets.

A step is x, y and yaw in the previous pose's frame. A mode only measures: a distance that was
driven, or the residual of a step.
"""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np
import scipy  # It loads `ndimage` on first use, which a run with no odometry never comes to.

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2

MAX_STEP, MAX_SPEED = (0.3, math.radians(20.0)), (5.0, 10.0)
"""Odometry that moves more than that step (m, rad) plus this speed (m/s, rad/s) has been reset."""
SCALE_SIGMA = 0.025
"""Prior sigma of the scale of wheel odometry."""
PRIOR_REACH, GRID_STEPS, COARSEST_STEP = 3.2, 25, 0.01
"""The grid of log scales: its half-width in prior sigmas, its steps per sigma, its largest step."""
OUTLIER_DENSITY = 0.1
"""Density of the outliers among measurements of the scale, against the inliers' Gaussian."""
SCALE_MEMORY, SHARED_SIGMA = 20, 0.01
"""Number of latest measured distances that give the scale, and their common relative error."""
LEARNING_RATE, MAX_NOISE_GAIN = 0.03, 25.0
"""The newest step's weight in the estimated variances, and their largest multiple of the stated."""

_AT_CAMERA = np.zeros(2)


def is_reset(metres: float, radians: float, seconds: float) -> bool:
    """Whether no vehicle could have made this step."""
    reach, turn = (step + seconds * speed for step, speed in zip(MAX_STEP, MAX_SPEED, strict=True))
    return metres > reach or abs(radians) > turn


def base_shifts(steps: Array, base: Array) -> Array:
    """Shifts of the vehicle's centre at `base` (x, y), as complex numbers, from steps (...x3)."""
    swings = complex(*base) * (1 - np.exp(1j * steps[..., 2]))
    return steps[..., 0] + 1j * steps[..., 1] - swings


@dataclass(frozen=True)
class OdometryNoise:
    """The random error of a step. Each field is a pair of sigmas: of position, and of heading."""

    random_walk: tuple[float, float] = (0.0, 0.0)
    """After one metre, in metres and radians."""
    shares: tuple[float, float] = (0.0, 0.01)
    """As fractions of the step's length and of its turn."""
    floors: tuple[float, float] = (0.001, math.radians(0.03))
    """Of any step, in metres and radians: a turn on the spot moves the camera too."""

    def variances(self, metres: float, radians: float) -> Array:
        """The variance of each coordinate of the position, and that of the heading."""
        return np.array([self._variance(0, metres, metres), self._variance(1, metres, radians)])

    def position_sigmas(self, steps: Array, scale_sigma: float) -> Array:
        """Of steps (...x3), in metres, with the scale's error counted as noise."""
        lengths = np.hypot(steps[..., 0], steps[..., 1])
        return np.sqrt(self._variance(0, lengths, lengths) + (scale_sigma * lengths) ** 2)

    def _variance(self, axis: int, metres: Array | float, size: Array | float) -> Array | float:
        walk, share, floor = self.random_walk[axis], self.shares[axis], self.floors[axis]
        return walk**2 * metres + (share * size) ** 2 + floor**2


@dataclass(frozen=True)
class OdometryCalibration:
    """The factor and the angle (rad) that take the odometry's translations to the true ones."""

    scale: float = 1.0
    yaw_offset: float = 0.0
    scale_sigma: float = SCALE_SIGMA

    def corrected(self, steps: Array, base: Array = _AT_CAMERA) -> Array:
        """The camera's steps (...x3). Its swing about the centre at `base` is already right."""
        more = (cmath.rect(self.scale, self.yaw_offset) - 1) * base_shifts(steps, base)
        return steps + np.stack([more.real, more.imag, np.zeros_like(more.real)], axis=-1)

    def inverse(self) -> "OdometryCalibration":
        return replace(self, scale=1 / self.scale, yaw_offset=-self.yaw_offset)

    def updated(
        self,
        scales: Array,
        sigmas: Array,
        shared_sigma: float,
        outlier_density: float = OUTLIER_DENSITY,
        skew: Array | float = 0.0,
    ) -> "OdometryCalibration":
        """The posterior of this prior, given measurements of the scale of which some are outliers.

        `shared_sigma` is of a relative error that is common to them all. `skew` is the fraction by
        which an outlier is likelier above the true scale, and less likely below it.
        """
        if not len(scales):
            return self
        spread = self.scale_sigma / self.scale
        step = min(spread / GRID_STEPS, COARSEST_STEP)
        reach = round(PRIOR_REACH * spread / step)
        grid = step * np.arange(-reach, reach + 1)
        residuals = (scales - self.scale * np.exp(grid)[:, None]) / sigmas
        inliers = np.exp(-(residuals**2) / 2) / (math.sqrt(math.tau) * sigmas)
        sides = skew * np.tanh(residuals) if np.any(skew) else 0.0
        logs = np.log(inliers + outlier_density * (1 + sides)).sum(axis=1)
        blur = min(shared_sigma, 1.0) / step
        weights = scipy.ndimage.gaussian_filter1d(np.exp(logs - logs.max()), blur, mode="constant")
        weights *= np.exp(-((grid / spread) ** 2) / 2)
        mean = float(np.average(grid, weights=weights))
        sigma = math.sqrt(np.average((grid - mean) ** 2, weights=weights))
        scale = self.scale * math.exp(mean)
        return replace(self, scale=scale, scale_sigma=scale * sigma)


class WheelOdometry:
    """What a tracking stage knows of its odometry's errors."""

    def __init__(self, noise: OdometryNoise, prior: OdometryCalibration | None = None) -> None:
        self.noise = noise
        self.calibration = self._prior = prior or OdometryCalibration()
        self.turn_bias = np.zeros(2)
        """The turn that the odometry misses per radian turned, and per metre driven ahead."""
        self._noise_gains = np.ones(3)
        self._measured = np.empty((0, 2))
        """The latest measurements of the scale, each with its sigma."""

    def unbiased(self, step: se2.Pose2) -> se2.Pose2:
        """A step with the turn bias removed, but not calibrated: mapping estimates that itself."""
        per_turn, per_metre = self.turn_bias.tolist()
        drift = per_turn * step[2] + per_metre * step[0]
        x, y, _ = se2.compose((0.0, 0.0, drift / 2), step)
        return x, y, step[2] + drift

    def calibrated(self, step: se2.Pose2, base: Array = _AT_CAMERA) -> se2.Pose2:
        return tuple(self.calibration.corrected(np.array(step), base).tolist())

    def variances(self, step: se2.Pose2) -> Array:
        """Of a step's x, y and yaw, with the noise estimated so far."""
        return self._noise_gains * self.noise.variances(math.hypot(*step[:2]), step[2])[[0, 0, 1]]

    def measure_noise(self, excess: Array) -> None:
        """Take the chi-squares of a step's x, y and yaw, less their expected values."""
        gains = self._noise_gains * (1 + LEARNING_RATE * excess)
        self._noise_gains = np.clip(gains, 1.0, MAX_NOISE_GAIN)

    def measure_distance(self, counted: float, measured: float, sigma: float) -> None:
        """Update the scale with one distance in metres: by raw odometry, and as measured."""
        sigma = math.sqrt(sigma**2 + self.noise.variances(counted, 0.0)[0])
        latest = self._measured[1 - SCALE_MEMORY :]
        self._measured = np.vstack([latest, (measured / counted, sigma / counted)])
        scales, sigmas = self._measured.T
        self.calibration = self._prior.updated(scales, sigmas, SHARED_SIGMA)

    def rescale(self, factor: float) -> None:
        """Distances will be measured longer by this factor from now on."""
        self._measured *= factor
        self.calibration = replace(self.calibration, scale=factor * self.calibration.scale)
