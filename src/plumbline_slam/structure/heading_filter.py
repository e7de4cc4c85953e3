"""A Kalman filter of the heading, the odometry's turning errors and the camera's tilt."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry.se2 import Pose2
from plumbline_slam.geometry.statistics import chi_square_gate
from plumbline_slam.sensors.wheel_odometry import LEARNING_RATE, WheelOdometry
from plumbline_slam.structure.level_lines import Attitude

YAW, TILT, BIAS = 0, slice(1, 3), slice(3, 5)
"""The state: yaw; the mean pitch and roll; and `WheelOdometry.turn_bias`."""
FIRST_SIGMAS = np.array([0.0, math.radians(1.5), math.radians(1.5), 0.03, math.radians(1.0)])
PROCESS_VARIANCES = (FIRST_SIGMAS / 50) ** 2
"""Process noise: the variance added per keyframe, since wheels wear and floors change."""
FIRST_SHAKE = math.radians(1.0)
LEAST_SHAKE = math.radians(0.1)
MAX_BIAS_STEP = 0.05
"""Largest change of the odometry's error states per keyframe, as a share of their initial sigmas.
One wrong association could otherwise introduce a bias that makes every later frame fail."""
SLIP_SIGMA = math.radians(1.0)
"""Sigma of the heading once a slip has been measured."""
SLIP_CHI2 = chi_square_gate(1, 0.9973)
"""Chi-square above which an innovation is a slip; it is clipped to this for the noise estimate."""


class HeadingFilter:
    def __init__(self, odometry: WheelOdometry) -> None:
        self._odometry = odometry
        self.yaw, self.tilt = 0.0, np.zeros(2)
        self._covariance = np.diag(FIRST_SIGMAS**2)
        self.shake = FIRST_SHAKE
        """Sigma (rad) of pitch and roll about their means."""

    @property
    def sigma(self) -> float:
        return math.sqrt(self._covariance[YAW, YAW])

    def predict(self, step: Pose2) -> float:
        """Propagate over a raw odometry step. Returns the sigma of its turn."""
        self.yaw += self._odometry.unbiased(step)[2]
        variance = self._odometry.variances(step)[2]
        change = np.eye(5)
        change[YAW, BIAS] = step[2], step[0]
        self._covariance = change @ self._covariance @ change.T + np.diag(PROCESS_VARIANCES)
        self._covariance[YAW, YAW] += variance
        return math.sqrt(variance)

    def jump(self, angle: float) -> None:
        """Apply a wheel slip, which carries no information on the systematic errors."""
        self.yaw += angle
        self._covariance[YAW] = self._covariance[:, YAW] = 0.0
        self._covariance[YAW, YAW] = SLIP_SIGMA**2
        self._measure_noise(SLIP_CHI2)

    def prior(self) -> tuple[Array, Array]:
        """Mean (3) and covariance (3x3) of this keyframe's yaw, pitch and roll."""
        shake = np.diag([1e-10, self.shake**2, self.shake**2])
        return np.append(self.yaw, self.tilt), self._covariance[:3, :3] + shake

    def update(self, attitude: Attitude) -> None:
        """Update with `attitude`, which must have been fitted from `prior`."""
        mean, covariance = self.prior()
        change, settled = attitude.angles - mean, covariance - attitude.covariance
        gain = self._covariance[:, :3] @ np.linalg.inv(covariance)
        withheld = np.zeros_like(gain)
        bias_steps = np.abs(gain[BIAS] @ change) / (MAX_BIAS_STEP * FIRST_SIGMAS[BIAS])
        withheld[BIAS] = gain[BIAS] * (1 - 1 / max(bias_steps.max(), 1.0))
        correction = (gain - withheld) @ change
        self.yaw, self.tilt = self.yaw + float(correction[YAW]), self.tilt + correction[TILT]
        self._odometry.turn_bias += correction[BIAS]
        self._covariance -= gain @ settled @ gain.T - withheld @ settled @ withheld.T
        tilts = (attitude.angles[TILT] - self.tilt) ** 2 + attitude.covariance.diagonal()[TILT]
        variance = self.shake**2 + LEARNING_RATE * (tilts.mean() - self.shake**2)
        self.shake = max(math.sqrt(variance), LEAST_SHAKE)
        if attitude.segments:
            self._measure_noise(min(change[YAW] ** 2 / (settled[YAW, YAW] + 1e-12), SLIP_CHI2))

    def _measure_noise(self, chi_square: float) -> None:
        self._odometry.measure_noise(np.array([0.0, 0.0, chi_square - 1]))
