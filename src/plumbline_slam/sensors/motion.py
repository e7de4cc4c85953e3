"""Predicting the camera's next step: by odometry where there is any, else by its velocity."""

import math
from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.settings import Settings
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.sensors.wheel_odometry import (
    OdometryCalibration,
    OdometryNoise,
    WheelOdometry,
    is_reset,
)

SHAKE = (0.003, math.radians(0.3))
"""Minimum sigma of a predicted step, in metres and radians."""
MAX_EXTRAPOLATION = 0.5
"""Longest gap between frames, in seconds, over which a velocity is extrapolated."""
COAST_TIME = (1.0, 0.3)
"""Decay time constants in seconds of the linear and angular velocity while unmeasured."""
MAX_VELOCITY_SIGMAS = (1.0, 1.0)
"""Largest sigma of the velocity, in m/s and rad/s, however old its measurement."""
MAX_SIGMAS = (100.0, math.pi)
"""Largest sigmas, in metres and radians, that a gap or a spell of coasting accumulates."""
SPEED_AVERAGING_TIME = 0.4
"""Seconds over which the speed is averaged, for use where the images cannot measure it."""
CHORD = 0.25
"""Metres of odometry that give one measurement of its scale."""
MAX_SCALE_ERROR = 0.15
"""Relative difference from the odometry's step length beyond which a step is a wheel slip."""
VELOCITY_CHANGE_GAIN = 0.25
"""The newest frame's weight in the running mean square of velocity changes."""

_FULLY_OBSERVED = np.eye(6)


class MotionSettings(Settings):
    acceleration: float = Field(default=1.5, gt=0.0)
    """The camera's usual acceleration, in m/s², for predicting without odometry."""
    angular_acceleration: float = Field(default=6.0, gt=0.0)
    """The camera's usual angular acceleration, in rad/s²."""
    odometry_error: float = Field(default=0.05, gt=0.0, le=10.0)
    """The odometry's error, as a share of each step's length and turn."""


@dataclass(frozen=True)
class Step:
    last_from_now: Array
    covariance: Array
    """6x6, of a pose perturbation in the camera's frame."""
    by_odometry: bool

    def carried(self, covariance: Array) -> Array:
        """Propagate the previous pose's covariance through this step."""
        return se3.carried_covariance(covariance, self.last_from_now) + self.covariance

    def then(self, later: "Step") -> "Step":
        both = self.last_from_now @ later.last_from_now
        return Step(both, later.carried(self.covariance), self.by_odometry and later.by_odometry)


def twist_of(step: Array) -> Array:
    """The SE(3) logarithm to second order: along an arc, the chord is ahead at half the turn."""
    shift, turn = se3.to_vector(step).reshape(2, 3)
    return np.append(shift @ se3.rotation_from_vector(turn / 2), turn)


def _per_axis(pair: tuple[float, float]) -> Array:
    return np.repeat(pair, 3)


class Coast:
    """Steps since the last measured pose. Constant-velocity steps share an error, so sigmas add."""

    def __init__(self) -> None:
        self._sigmas = np.zeros(6)

    def widened(self, step: Step) -> Step:
        """The step, with the variance that it adds to those before it."""
        if step.by_odometry:
            self.end()
            return step
        before, own = self._sigmas, np.sqrt(step.covariance.diagonal())
        self._sigmas = np.minimum(before + own, _per_axis(MAX_SIGMAS))
        added = np.maximum(self._sigmas**2 - before**2, _per_axis(SHAKE) ** 2)
        return replace(step, covariance=np.diag(added))

    def end(self) -> None:
        self._sigmas = np.zeros(6)


class MotionModel:
    """Call `predict` for each frame, and then `confirm` if its pose was measured."""

    def __init__(self, settings: MotionSettings) -> None:
        self._settings = settings
        self.velocity = np.zeros(6)
        self._stamp: int | None = None
        self._odom_from_camera: Array | None = None
        self.seconds = 0.0
        """Duration of the latest step."""
        self._unconfirmed = math.inf
        self._velocity_changes = np.zeros(2)
        """The recent mean square change of speed and of turning rate between frames."""
        self._mean_speed = 0.0
        self._odometry_shift = np.zeros(3)
        noise = OdometryNoise(shares=(settings.odometry_error,) * 2, floors=SHAKE)
        self._odometry = WheelOdometry(noise, OdometryCalibration(scale_sigma=MAX_SCALE_ERROR / 2))
        self._chord = np.zeros(2)
        """Metres since the last measurement of the scale: by odometry, and as measured."""

    def predict(self, stamp: int, odom_from_camera: Array | None) -> Step:
        """The step from the previous frame to this one."""
        self.seconds = 0.0 if self._stamp is None else (stamp - self._stamp) / NS_PER_SECOND
        if self._unconfirmed > 0:
            self.velocity = self.velocity * np.exp(-self.seconds / _per_axis(COAST_TIME))
        self._unconfirmed += self.seconds
        step = self._by_odometry(odom_from_camera) or self._by_velocity()
        self._stamp, self._odom_from_camera = stamp, odom_from_camera
        return step

    def confirm(self, last_from_now: Array, gain: Array = _FULLY_OBSERVED) -> None:
        """Update with the measured step. `gain` (6x6) selects the part that the images observed.

        Along an unobserved direction the speed tends to its recent mean. About an unobserved axis,
        as with one plane in view, the rotation is held.
        """
        if self.seconds <= 0:
            return
        velocity = se3.to_vector(last_from_now) / self.seconds
        course = se3.unit(velocity[:3])
        seen_change = course @ gain[:3, :3] @ course * (course @ velocity[:3] - self._mean_speed)
        velocity = np.append(course * (self._mean_speed + seen_change), gain[3:, 3:] @ velocity[3:])
        self._mean_speed += seen_change * (1 - math.exp(-self.seconds / SPEED_AVERAGING_TIME))
        change = np.linalg.norm((velocity - self.velocity).reshape(2, 3), axis=1)
        self._velocity_changes += VELOCITY_CHANGE_GAIN * (change**2 - self._velocity_changes)
        self.velocity, self._unconfirmed = velocity, 0.0
        self._measure_scale(last_from_now[:3, 3], gain[:3, :3])

    def rescale(self, factor: float) -> None:
        """The measured steps will be longer by this factor from now on."""
        self._odometry.rescale(factor)

    def _measure_scale(self, shift: Array, gain: Array) -> None:
        """Compare the odometry's length with the measured one, unless the wheels slipped."""
        length = float(np.linalg.norm(self._odometry_shift))
        along = se3.unit(self._odometry_shift)
        if abs(along @ shift - length) < MAX_SCALE_ERROR * length + SHAKE[0]:
            self._chord += along @ gain @ along * np.array([length, along @ shift])
        if self._chord[0] > CHORD:
            counted, measured = self._chord.tolist()
            self._odometry.measure_distance(counted, measured, SHAKE[0])
            self._chord = np.zeros(2)

    def _by_odometry(self, odom_from_camera: Array | None) -> Step | None:
        self._odometry_shift = np.zeros(3)
        if odom_from_camera is None or self._odom_from_camera is None:
            return None
        step = se3.invert(self._odom_from_camera) @ odom_from_camera
        metres, radians = se3.sizes(step).tolist()
        if is_reset(metres, radians, self.seconds):
            return None
        self._odometry_shift = step[:3, 3].copy()
        step[:3, 3] *= self._odometry.calibration.scale
        variances = self._odometry.noise.variances(metres, radians)
        return Step(step, np.diag(np.repeat(variances, 3)), by_odometry=True)

    def _by_velocity(self) -> Step:
        rates = _per_axis((self._settings.acceleration, self._settings.angular_acceleration))
        velocity_sigmas = np.minimum(rates * self._unconfirmed, _per_axis(MAX_VELOCITY_SIGMAS))
        velocity_sigmas = np.maximum(velocity_sigmas, np.repeat(np.sqrt(self._velocity_changes), 3))
        sigmas = _per_axis(SHAKE) + velocity_sigmas * self.seconds
        step = se3.from_vector(self.velocity * min(self.seconds, MAX_EXTRAPOLATION))
        return Step(step, np.diag(sigmas**2), by_odometry=False)
