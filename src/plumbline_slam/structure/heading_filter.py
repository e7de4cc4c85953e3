"""A Kalman filter of the heading, the odometry's turning errors and the camera's tilt."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.structure.level_lines import Attitude

YAW, PITCH, ROLL, PER_TURN, PER_METRE = range(5)
"""State indices. The last two are the odometry's heading errors per radian and per metre."""
FIRST_SIGMAS = np.array([0.0, math.radians(1.5), math.radians(1.5), 0.03, math.radians(1.0)])
PROCESS_VARIANCES = (FIRST_SIGMAS / 50) ** 2
"""Process noise: the variance added per keyframe, since wheels wear and floors change."""
TURN_ERROR = 0.01
LEAST_ERROR = math.radians(0.03)
"""The odometry's heading noise per step: a share of the turn, and a floor in radians."""
FIRST_SHAKE = math.radians(1.0)
LEAST_SHAKE = math.radians(0.1)
LEARNING_RATE = 0.03
"""The weight of the newest keyframe in the estimates of shake and of the odometry's noise."""
MAX_BIAS_STEP = 0.05
"""Largest change of the odometry's error states per keyframe, as a share of their initial sigmas.
One wrong association could otherwise introduce a bias that makes every later frame fail."""
MAX_NOISE_GAIN = 25.0
SLIP_CHI2 = 9.0
"""Chi-square above which an innovation is a slip; it is clipped to this for the noise estimate."""


class HeadingFilter:
    def __init__(self, yaw: float, error_per_metre: float) -> None:
        self.state = np.array([yaw, 0.0, 0.0, 0.0, 0.0])
        self._covariance = np.diag(FIRST_SIGMAS**2)
        self._error_per_metre = error_per_metre
        self._noise_gain = 1.0
        self.shake = FIRST_SHAKE
        """Sigma (rad) of pitch and roll about their means."""

    @property
    def yaw(self) -> float:
        return float(self.state[YAW])

    @property
    def sigma(self) -> float:
        return math.sqrt(self._covariance[YAW, YAW])

    def true_turn(self, forward: float, turn: float) -> float:
        """An odometry step's turn (rad), corrected for the estimated errors."""
        return turn + float(self.state[PER_TURN] * turn + self.state[PER_METRE] * forward)

    def predict(self, forward: float, turn: float) -> float:
        """Propagate over an odometry step (m, rad). Returns the sigma of the turn."""
        self.state[YAW] += self.true_turn(forward, turn)
        variance = (
            self._error_per_metre**2 * abs(forward) + (TURN_ERROR * turn) ** 2 + LEAST_ERROR**2
        )
        change = np.eye(5)
        change[YAW, PER_TURN:] = turn, forward
        self._covariance = change @ self._covariance @ change.T + np.diag(PROCESS_VARIANCES)
        self._covariance[YAW, YAW] += self._noise_gain * variance
        return math.sqrt(self._noise_gain * variance)

    def jump(self, angle: float, sigma: float) -> None:
        """Apply a wheel slip, which carries no information on the systematic errors."""
        self.state[YAW] += angle
        self._covariance[YAW] = self._covariance[:, YAW] = 0.0
        self._covariance[YAW, YAW] = sigma**2
        self._learn_noise(SLIP_CHI2)

    def prior(self) -> tuple[Array, Array]:
        """Mean (3) and covariance (3x3) of this keyframe's yaw, pitch and roll."""
        return self.state[:3].copy(), self._covariance[:3, :3] + np.diag(
            [1e-10, *[self.shake**2] * 2]
        )

    def update(self, attitude: Attitude) -> None:
        """Update with `attitude`, which must have been fitted from `prior`."""
        mean, covariance = self.prior()
        change, settled = attitude.angles - mean, covariance - attitude.covariance
        gain = self._covariance[:, :3] @ np.linalg.inv(covariance)
        withheld = np.zeros_like(gain)
        bias_steps = np.abs(gain[PER_TURN:] @ change) / (MAX_BIAS_STEP * FIRST_SIGMAS[PER_TURN:])
        withheld[PER_TURN:] = gain[PER_TURN:] * (1 - 1 / max(bias_steps.max(), 1.0))
        self.state += (gain - withheld) @ change
        self._covariance -= gain @ settled @ gain.T - withheld @ settled @ withheld.T
        tilts = (
            attitude.angles[1:] - self.state[PITCH:PER_TURN]
        ) ** 2 + attitude.covariance.diagonal()[1:]
        variance = self.shake**2 + LEARNING_RATE * (tilts.sum() / 2 - self.shake**2)
        self.shake = max(math.sqrt(variance), LEAST_SHAKE)
        if attitude.segments:
            self._learn_noise(min(change[YAW] ** 2 / (settled[YAW, YAW] + 1e-12), SLIP_CHI2))

    def _learn_noise(self, chi_square: float) -> None:
        gain = self._noise_gain * (1 + LEARNING_RATE * (chi_square - 1))
        self._noise_gain = min(max(gain, 1.0), MAX_NOISE_GAIN)
