"""Predicting the camera's next step: by odometry where there is any, else by its velocity."""

import math
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.settings import Settings

SHAKE = (0.003, math.radians(0.3))
"""Metres and radians by which any step may differ from its prediction."""
MAX_EXTRAPOLATION = 0.5
"""Seconds. A velocity is not carried across more of a gap between frames."""
COAST_TIME = (1.0, 0.3)
"""Seconds in which speed and turning rate fade while nothing confirms them."""
SPEED_SPREAD = (1.0, 1.0)
"""m/s and rad/s: how far the velocity can be from a guess, however old."""
JOLT_GAIN = 0.25
"""The weight of the newest frame in the measure of how jerky the motion is."""
MAX_ODOMETRY_STEP = (0.3, math.radians(20.0))
MAX_ODOMETRY_SPEED = (5.0, 10.0)
"""Odometry that moves more than that step plus this speed (m/s, rad/s) has been reset."""


class MotionSettings(Settings):
    acceleration: float = Field(default=1.5, gt=0.0)
    """The camera's usual acceleration, in m/s², for predicting without odometry."""
    angular_acceleration: float = Field(default=6.0, gt=0.0)
    """The camera's usual angular acceleration, in rad/s²."""
    odometry_error: float = Field(default=0.05, gt=0.0)
    """The odometry's error, as a share of each step's length and turn."""


@dataclass(frozen=True)
class Step:
    last_from_now: Array
    covariance: Array
    """6x6, of a small motion of the camera."""
    by_odometry: bool


def _per_axis(pair: tuple[float, float]) -> Array:
    return np.repeat(pair, 3)


class MotionModel:
    """Call `predict` for each frame, and then `confirm` if its pose was measured."""

    def __init__(self, settings: MotionSettings) -> None:
        self._settings = settings
        self.velocity = np.zeros(6)
        self._stamp: int | None = None
        self._odom_from_camera: Array | None = None
        self._seconds = 0.0
        self._unconfirmed = math.inf
        self._jolts = np.zeros(2)
        """The recent mean square change of speed and of turning rate between frames."""

    def predict(self, stamp: int, odom_from_camera: Array | None) -> Step:
        """The step from the previous frame to this one."""
        self._seconds = 0.0 if self._stamp is None else (stamp - self._stamp) / NS_PER_SECOND
        if self._unconfirmed > 0:
            self.velocity = self.velocity * np.exp(-self._seconds / _per_axis(COAST_TIME))
        self._unconfirmed += self._seconds
        step = self._by_odometry(odom_from_camera) or self._by_velocity()
        self._stamp, self._odom_from_camera = stamp, odom_from_camera
        return step

    def confirm(self, last_from_now: Array, turn_gain: Array | None = None) -> None:
        """The step as it was measured.

        `turn_gain` (3x3) keeps the part of the turn that was seen: about an axis that nothing
        shows, as with one plane in view, the rotation is held rather than spun on.
        """
        if self._seconds <= 0:
            return
        velocity = se3.to_vector(last_from_now) / self._seconds
        if turn_gain is not None:
            velocity[3:] = turn_gain @ velocity[3:]
        change = np.linalg.norm((velocity - self.velocity).reshape(2, 3), axis=1)
        self._jolts += JOLT_GAIN * (change**2 - self._jolts)
        self.velocity, self._unconfirmed = velocity, 0.0

    def _by_odometry(self, odom_from_camera: Array | None) -> Step | None:
        if odom_from_camera is None or self._odom_from_camera is None:
            return None
        step = se3.invert(self._odom_from_camera) @ odom_from_camera
        sizes = se3.sizes(step)
        if (
            sizes > np.add(MAX_ODOMETRY_STEP, np.multiply(MAX_ODOMETRY_SPEED, self._seconds))
        ).any():
            return None
        sigmas = _per_axis(SHAKE) + self._settings.odometry_error * np.repeat(sizes, 3)
        return Step(step, np.diag(sigmas**2), by_odometry=True)

    def _by_velocity(self) -> Step:
        rates = _per_axis((self._settings.acceleration, self._settings.angular_acceleration))
        spread = np.minimum(rates * self._unconfirmed, _per_axis(SPEED_SPREAD))
        spread = np.maximum(spread, np.repeat(np.sqrt(self._jolts), 3))
        sigmas = _per_axis(SHAKE) + spread * self._seconds
        step = se3.from_vector(self.velocity * min(self._seconds, MAX_EXTRAPOLATION))
        return Step(step, np.diag(sigmas**2), by_odometry=False)
