"""A Kalman filter of the heading, the odometry's turning errors and the camera's tilt."""

import math

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.structure.level_lines import Attitude

YAW, PITCH, ROLL, PER_TURN, PER_METRE = range(5)
"""The state. The last two are the odometry's heading errors, for each radian and each metre."""
FIRST_SIGMAS = np.array([0.0, math.radians(1.5), math.radians(1.5), 0.03, math.radians(1.0)])
WANDER = (FIRST_SIGMAS / 50) ** 2
"""The variance that each keyframe adds, since wheels wear and floors change."""
TURN_ERROR = 0.01
LEAST_ERROR = math.radians(0.03)
"""The odometry's random error in a step: as a share of its turn, and at the least."""
FIRST_SHAKE = math.radians(1.0)
LEAST_SHAKE = math.radians(0.1)
LEARNING_RATE = 0.03
"""The weight of the newest keyframe in the estimates of shake and of the odometry's noise."""
MAX_LESSON = 0.05
"""One keyframe changes the odometry's errors by at most this share of their first sigmas. One piece
of furniture that is mistaken for another would otherwise teach a bias that loses every frame."""
MAX_NOISE_GAIN = 25.0
SURPRISE = 9.0
"""A larger chi-square is a slip, and counts as this in the odometry's noise."""


class HeadingFilter:
    def __init__(self, yaw: float, error_per_metre: float) -> None:
        self.state = np.array([yaw, 0.0, 0.0, 0.0, 0.0])
        self._covariance = np.diag(FIRST_SIGMAS**2)
        self._error_per_metre = error_per_metre
        self._noise_gain = 1.0
        self.shake = FIRST_SHAKE
        """Radians by which pitch and roll differ from their means."""

    @property
    def yaw(self) -> float:
        return float(self.state[YAW])

    @property
    def sigma(self) -> float:
        return math.sqrt(self._covariance[YAW, YAW])

    def true_turn(self, forward: float, turn: float) -> float:
        """For a step by odometry."""
        return turn + float(self.state[PER_TURN] * turn + self.state[PER_METRE] * forward)

    def predict(self, forward: float, turn: float) -> float:
        """Gives the sigma of the turn."""
        self.state[YAW] += self.true_turn(forward, turn)
        variance = (
            self._error_per_metre**2 * abs(forward) + (TURN_ERROR * turn) ** 2 + LEAST_ERROR**2
        )
        change = np.eye(5)
        change[YAW, PER_TURN:] = turn, forward
        self._covariance = change @ self._covariance @ change.T + np.diag(WANDER)
        self._covariance[YAW, YAW] += self._noise_gain * variance
        return math.sqrt(self._noise_gain * variance)

    def jump(self, angle: float, sigma: float) -> None:
        """The wheels slipped, which says nothing of their steady errors."""
        self.state[YAW] += angle
        self._covariance[YAW] = self._covariance[:, YAW] = 0.0
        self._covariance[YAW, YAW] = sigma**2
        self._learn_noise(SURPRISE)

    def prior(self) -> tuple[Array, Array]:
        """Of this keyframe's yaw, pitch and roll."""
        return self.state[:3].copy(), self._covariance[:3, :3] + np.diag(
            [1e-10, *[self.shake**2] * 2]
        )

    def update(self, attitude: Attitude) -> None:
        """`attitude` was fitted from `prior`."""
        mean, covariance = self.prior()
        change, settled = attitude.angles - mean, covariance - attitude.covariance
        gain = self._covariance[:, :3] @ np.linalg.inv(covariance)
        withheld = np.zeros_like(gain)
        lessons = np.abs(gain[PER_TURN:] @ change) / (MAX_LESSON * FIRST_SIGMAS[PER_TURN:])
        withheld[PER_TURN:] = gain[PER_TURN:] * (1 - 1 / max(lessons.max(), 1.0))
        self.state += (gain - withheld) @ change
        self._covariance -= gain @ settled @ gain.T - withheld @ settled @ withheld.T
        tilts = (
            attitude.angles[1:] - self.state[PITCH:PER_TURN]
        ) ** 2 + attitude.covariance.diagonal()[1:]
        variance = self.shake**2 + LEARNING_RATE * (tilts.sum() / 2 - self.shake**2)
        self.shake = max(math.sqrt(variance), LEAST_SHAKE)
        if attitude.segments:
            self._learn_noise(min(change[YAW] ** 2 / (settled[YAW, YAW] + 1e-12), SURPRISE))

    def _learn_noise(self, chi_square: float) -> None:
        gain = self._noise_gain * (1 + LEARNING_RATE * (chi_square - 1))
        self._noise_gain = min(max(gain, 1.0), MAX_NOISE_GAIN)
