"""A wheeled base moves along its own x axis, which predicts much where it has no odometry."""

import math
from dataclasses import replace

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.sensors.motion import SHAKE, Step, twist_of

MEMORY = 2.0
"""Seconds in which the peak speed across the base decays."""
MARGIN = 3.0
"""Sigma of the next speed across the base, as a multiple of that peak."""


class Sideslip:
    """The non-holonomic constraint, as firm as the base has lately kept it. So it does not bind
    one that is carried, flies or has omnidirectional wheels."""

    def __init__(self) -> None:
        self._peaks: Array | None = None
        """Of the speeds along the base's y and z, in m/s. None until a step is measured."""
        self._speeds = np.full(2, math.inf)
        """The last step's. It takes two to raise a peak, since one fit may have slid."""

    def note(self, last_from_now: Array, base_from_camera: Array, seconds: float) -> None:
        """Take a step of the camera that the images determined in full."""
        speeds = np.abs(_across(last_from_now, base_from_camera)) / seconds
        before = 0.0 if self._peaks is None else self._peaks * math.exp(-seconds / MEMORY)
        self._peaks, self._speeds = np.maximum(np.minimum(speeds, self._speeds), before), speeds

    def constrained(self, step: Step, base_from_camera: Array | None, seconds: float) -> Step:
        """The predicted step, after a Kalman update with no motion across the base."""
        if step.by_odometry or base_from_camera is None or self._peaks is None:
            return step
        axes, lever = base_from_camera[:3, :3], base_from_camera[:3, 3]
        jacobian = np.hstack([axes, se3.skew(lever) @ axes])[1:]
        noise = np.diag((SHAKE[0] + MARGIN * self._peaks * seconds) ** 2)
        cross = step.covariance @ jacobian.T
        gain = cross @ np.linalg.inv(jacobian @ cross + noise)
        change = se3.from_vector(-gain @ _across(step.last_from_now, base_from_camera))
        covariance = step.covariance - gain @ cross.T
        return replace(step, last_from_now=step.last_from_now @ change, covariance=covariance)


def _across(last_from_now: Array, base_from_camera: Array) -> Array:
    """Metres along the base's y and z."""
    moved = base_from_camera @ last_from_now @ se3.invert(base_from_camera)
    return twist_of(moved)[1:3]
