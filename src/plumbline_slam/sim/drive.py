"""The path of a robot vacuum, which drives straight and turns on the spot."""

import math
from dataclasses import dataclass

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3

ROBOT_RADIUS = 0.17
"""Metres."""
DRIVING_SPEED, TURNING_SPEED = 0.35, math.radians(45.0)
"""In m/s and rad/s."""
RAMP_TIME = 0.25
"""Seconds taken to get up to speed, and to stop."""
CAMERA_POSITION = (0.1, 0.0, 0.07)
"""Metres ahead of the base's origin, to its left and above the floor."""
CAMERA_TILT = math.radians(-8.7)
"""Radians below the horizontal."""
MIN_MOVE_TIME = 1e-6
"""Minimum duration of a move, in seconds. A shorter one is skipped."""


@dataclass(frozen=True)
class Drive:
    """A base that goes from one stop to the next."""

    times: Array
    """N seconds, from zero."""
    stops: Array
    """Nx3: x and y in metres, and the heading in radians without jumps."""
    tilt: float = CAMERA_TILT

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    @property
    def distances(self) -> Array:
        """The metres driven up to each stop."""
        steps = np.linalg.norm(np.diff(self.stops[:, :2], axis=0), axis=1)
        return np.concatenate([[0.0], np.cumsum(steps)])

    @property
    def base_from_camera(self) -> Array:
        base_from_body = se3.from_vector(np.array([*CAMERA_POSITION, 0, self.tilt, 0]))
        return base_from_body @ se3.BODY_FROM_OPTICAL

    def at(self, times: Array) -> Array:
        """The base's x, y and heading (Nx3). After the end it stands still."""
        times = np.minimum(times, self.duration)
        moves = np.minimum(np.searchsorted(self.times, times, "right"), len(self.times) - 1) - 1
        shares = _share_done(times - self.times[moves], np.diff(self.times)[moves] - RAMP_TIME)
        return self.stops[moves] + shares[:, None] * np.diff(self.stops, axis=0)[moves]

    def driven(self, times: Array) -> Array:
        """`world_from_camera` on a base that stays flat on the floor."""
        vectors = np.zeros((len(times), 6))
        vectors[:, [0, 1, 5]] = self.at(times)
        return se3.from_vector(vectors) @ self.base_from_camera


class Driver:
    """Collects the moves of a `Drive`."""

    def __init__(self, position: Array, heading: float) -> None:
        self.position, self.heading = position, heading
        self.time = self.distance = 0.0
        self._rows = [(0.0, *position, heading)]

    def go_to(self, goal: Array, backwards: bool = False) -> None:
        """Turn towards `goal`, or away from it, and drive there."""
        x, y = self.position - goal if backwards else goal - self.position
        distance = math.hypot(x, y)
        if distance / DRIVING_SPEED >= MIN_MOVE_TIME:
            self.turn_to(math.atan2(y, x))
            self.position = goal
            self.distance += distance
            self._stop_after(distance / DRIVING_SPEED)

    def turn_to(self, heading: float) -> None:
        """Turn on the spot to `heading`, the shorter way round."""
        turn = math.remainder(heading - self.heading, math.tau)
        if abs(turn) / TURNING_SPEED >= MIN_MOVE_TIME:
            self.heading += turn
            self._stop_after(abs(turn) / TURNING_SPEED)

    def wait(self, seconds: float) -> None:
        self._stop_after(seconds)

    def finished(self) -> Drive:
        rows = np.array(self._rows)
        return Drive(rows[:, 0], rows[:, 1:])

    def _stop_after(self, seconds_at_speed: float) -> None:
        self.time += seconds_at_speed + RAMP_TIME
        self._rows.append((self.time, *self.position, self.heading))


def _share_done(elapsed: Array, at_speed: Array) -> Array:
    """Completed share of a move that takes `at_speed` seconds, plus a ramp at each end."""

    def ramped(seconds: Array) -> Array:
        rising = np.clip(seconds, 0.0, RAMP_TIME)
        return rising**2 / (2 * RAMP_TIME) + np.maximum(seconds - RAMP_TIME, 0.0)

    return (ramped(elapsed) - ramped(elapsed - at_speed)) / at_speed
