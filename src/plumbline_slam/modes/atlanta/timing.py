"""Each frame's velocity, and the sigma of its depth delay."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd.calibration import DELAY_SIGMA, Timing
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.sensors.motion import MAX_EXTRAPOLATION

DELAY_SIGMAS = (0.0005, 0.015)
"""Bounds on the delay sigma, in seconds. Two free-running 30 Hz streams are within 17 ms."""
FORGETTING = 0.97
"""Forgetting factor per frame for the measured delays."""
LEAD = 0.3
"""Share of the last velocity change that is extrapolated. The step into a frame gives the velocity
half a step earlier; the share is under a half because the change is noisy."""


class FrameClock:
    """Call `start` for each frame, and `confirm` if it was tracked."""

    def __init__(self) -> None:
        self._stamp, self._tracked_stamp = 0, -1
        self._seconds, self._follows = 0.0, False
        """Seconds since the previous frame, and whether that frame was tracked."""
        self._guess = self._step_velocity = np.zeros(6)
        self._squares, self._weight = DELAY_SIGMA**2, 1.0

    def start(self, stamp: int, velocity: Array) -> None:
        """`velocity` is the predicted twist, which is used if the last frame was not tracked."""
        self._seconds = (stamp - self._stamp) / NS_PER_SECOND
        self._follows = self._tracked_stamp == self._stamp and self._seconds <= MAX_EXTRAPOLATION
        self._stamp, self._guess = stamp, velocity

    def timing_after(self, last_from_now: Array) -> Timing:
        sigma = min(max(math.sqrt(self._squares / self._weight), DELAY_SIGMAS[0]), DELAY_SIGMAS[1])
        velocity = self._velocity(last_from_now)
        return Timing(velocity + LEAD * (velocity - self._step_velocity), 0.0, sigma)

    def confirm(self, last_from_now: Array, timing: Timing) -> None:
        """Record a tracked frame. Its delay is weighted by the squared angular speed."""
        self._step_velocity = self._velocity(last_from_now)
        self._tracked_stamp = self._stamp
        weight = float(timing.velocity[3:] @ timing.velocity[3:])
        self._squares = FORGETTING * self._squares + weight * timing.delay**2
        self._weight = FORGETTING * self._weight + weight + 1e-6

    def _velocity(self, last_from_now: Array) -> Array:
        return se3.to_vector(last_from_now) / self._seconds if self._follows else self._guess
