"""The camera's height above the floor, from a downward range sensor or else from odometry."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.sensors.frame import Frame, Ranges

MAX_TILT = math.radians(40.0)
"""Largest angle from straight down for a range sensor that measures height."""
MIN_HEIGHT = 0.02
"""Metres. Smaller readings are ignored."""
INITIAL_SIGMA, MIN_SIGMA = 0.02, 0.001
"""Initial and minimum sigma of a reading, in metres. The sigma is estimated online."""
LEARNING_RATE = 0.03
PROCESS_NOISE, PROCESS_NOISE_WITH_CLIMB = 0.1, 0.04
"""Process noise of the height in m/sqrt(s): without and with odometry's climb as the prediction."""
MAX_CLIMB = 1.0
"""Metres a second. Odometry that climbs faster has itself jumped over an obstacle below."""
MIN_JUMP, GATE = 0.09, 3.5
"""A reading is a jump if its innovation exceeds both this distance in metres and this sigma
gate."""
SETTLING = 3
"""Number of consecutive readings that must agree on a jump."""
LONGEST_BOX = 4.0
"""Metres of travel after which the surface below is taken to be the floor."""


def looks_down(ranges: Ranges, up_in_base: Array) -> Array:
    return ranges.directions @ up_in_base < -math.cos(MAX_TILT)


class HeightFilter:
    """A Kalman filter on the height that also tracks the height of an obstacle below."""

    def __init__(self) -> None:
        self.height, self._variance = math.nan, 0.0
        self.has_sensor = self._uses_sensor = False
        """Whether a downward sensor has reported, and whether it has had an echo."""
        self._noise, self._last_change = INITIAL_SIGMA**2, 0.0
        self._last_reading = math.nan
        self._box = self._travel_over_box = 0.0
        self._jumped: list[float] = []
        self._previous: tuple[int, Array] | None = None

    @property
    def sigma(self) -> float:
        return math.sqrt(self._variance)

    def add(self, frame: Frame) -> None:
        base, camera = frame.odom_from_base, frame.odom_from_camera
        if base is None or camera is None:
            return
        position, reading = camera[:3, 3], self._ranged(frame.ranges, base, camera)
        if not (self._uses_sensor or math.isnan(reading)):
            self._uses_sensor, self.height = True, math.nan
        then, before = self._previous or (frame.stamp, position)
        self._previous = frame.stamp, position
        self._predict(position - before, (frame.stamp - then) / NS_PER_SECOND)
        reading = reading if self._uses_sensor else float(position[2])
        if reading > MIN_HEIGHT and math.isnan(self.height):
            self._start(reading)
        elif reading > MIN_HEIGHT:
            self._update(reading)

    def _ranged(self, ranges: Ranges | None, base: Array, camera: Array) -> float:
        """The camera's height above the surface that the downward sensors hit, or NaN."""
        if ranges is None:
            return math.nan
        up = base[2, :3]
        is_down = looks_down(ranges, up)
        self.has_sensor |= bool(is_down.any())
        rows = is_down & ranges.has_echo & np.isfinite(ranges.distances)
        ends = ranges.origins[rows] + ranges.distances[rows, None] * ranges.directions[rows]
        heights = camera[2, 3] - base[2, 3] - ends @ up
        return float(np.median(heights)) if len(heights) else math.nan

    def _predict(self, motion: Array, seconds: float) -> None:
        if self._uses_sensor and abs(motion[2]) < MAX_CLIMB * seconds:
            self.height += motion[2]
            self._variance += PROCESS_NOISE_WITH_CLIMB**2 * seconds
        else:
            self._variance += PROCESS_NOISE**2 * seconds
        self._travel_over_box = (
            self._travel_over_box + math.hypot(*motion[:2]) if self._box else 0.0
        )
        if self._travel_over_box > LONGEST_BOX:
            self._start(self.height - self._box)

    def _start(self, height: float) -> None:
        self.height, self._variance, self._box = height, self._noise, 0.0
        self._last_reading = math.nan

    def _update(self, reading: float) -> None:
        gate = max(MIN_JUMP, GATE * math.sqrt(self._noise))
        innovation = reading + self._box - self.height
        if abs(innovation) > max(gate, self.sigma):
            self._jump(reading, gate)
            return
        self._jumped.clear()
        # White noise's variance is minus the covariance of successive differences.
        if not math.isnan(change := reading - self._last_reading):
            self._noise += LEARNING_RATE * (-change * self._last_change - self._noise)
            self._noise, self._last_change = max(self._noise, MIN_SIGMA**2), change
        self._last_reading = reading
        gain = self._variance / (self._variance + self._noise)
        self.height += gain * innovation
        self._variance *= 1 - gain

    def _jump(self, reading: float, gate: float) -> None:
        self._jumped = [*(r for r in self._jumped if abs(r - reading) < gate), reading]
        self._last_reading = math.nan
        if len(self._jumped) >= SETTLING:
            self._box = self.height - float(np.mean(self._jumped))
            if self._box < gate:
                # Nothing is lower than the floor.
                self._start(self.height - self._box)
            self._jumped.clear()
