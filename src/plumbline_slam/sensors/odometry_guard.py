"""Keeping odometry continuous across an outlier or a reset, before any stage sees it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.sensors.frame import Frame
from plumbline_slam.sensors.motion import MAX_EXTRAPOLATION
from plumbline_slam.sensors.wheel_odometry import MAX_SPEED

SLACK = np.array([0.1, math.radians(10.0)])
SPEED_CHANGE = np.array([2.0, 4.0])
"""Tolerance of a step against its prediction: `SLACK` (m, rad) plus `SPEED_CHANGE` (m/s, rad/s)."""
AT_ZERO = np.array([0.02, math.radians(1.0)])
"""Odometry within these metres and radians of zero, plus one step, may have just been reset."""
ZERO_MARGIN = 3.0
"""A reset is detected if the predicted pose is this many times farther from zero than that."""
MAX_FREEZE, CATCH_UP_MARGIN = 10.0, 1.5
"""Longest freeze in seconds, and the largest multiple of the earlier speed at which odometry may
catch up afterwards."""
FAR_START = 1000.0
"""Metres. Odometry that starts farther out, as in UTM, is moved to zero: float32 holds the map."""


class _Reading(NamedTuple):
    stamp: int
    odom_from_base: Array


class OdometryGuard:
    """Withholds a value that is inconsistent with the last one, and lets the next one decide.

    If the next is consistent with the last, the value was an outlier. If it is consistent with the
    withheld one, the odometry was reset, and is offset from then on to stay continuous. Sound
    odometry passes unchanged.
    """

    def __init__(self) -> None:
        self._withheld = self._resets = 0
        self._last: _Reading | None = None
        self._suspect: _Reading | None = None
        self._velocity = np.zeros(6)
        self._frozen: tuple[_Reading, Array] | None = None
        """While one value repeats: its first reading, and the velocity up to then."""
        self._steady_from_odom: Array | None = None

    @property
    def notes(self) -> tuple[str, ...]:
        counts = {
            "Resets or leaps of the odometry that were bridged": self._resets,
            "Wild odometry values that were left out": self._withheld - self._resets,
        }
        return tuple(f"{what}: {count}." for what, count in counts.items() if count)

    def mended(self, frame: Frame) -> Frame:
        if frame.odom_from_base is None:
            return frame
        now = _Reading(frame.stamp, frame.odom_from_base)
        if not self._accepts(now):
            self._suspect, self._withheld = now, self._withheld + 1
            return replace(frame, odom_from_base=None)
        self._last, self._suspect = now, None
        if self._steady_from_odom is None:
            return frame
        return replace(frame, odom_from_base=self._steady_from_odom @ now.odom_from_base)

    def _accepts(self, now: _Reading) -> bool:
        last, suspect = self._last, self._suspect
        if last is None:
            if np.abs(now.odom_from_base[:2, 3]).max() > FAR_START:
                self._steady_from_odom = se3.invert(se2.on_floor(now.odom_from_base))
            return True
        was_zeroed = suspect is not None and self._is_zeroed(last, suspect)
        if suspect is not None and was_zeroed and self._is_nearer(suspect, last, now):
            return self._restarts(last, suspect, now)
        if _follows(last, now, self._velocity) and not self._is_zeroed(last, now):
            if not np.array_equal(last.odom_from_base, now.odom_from_base):
                self._frozen = None
            elif self._frozen is None:
                self._frozen = last, self._velocity
            self._velocity = _velocity(last, now)
            return True
        if self._frozen is not None and _catches_up(*self._frozen, now):
            self._velocity, self._frozen = self._frozen[1], None
            return True
        if suspect is None:
            return False
        # Accept two consistent steps, however sudden, if a robot can make them.
        sudden = _velocity(suspect, now)
        is_possible = (_speeds(sudden) < MAX_SPEED).all() and not self._is_zeroed(suspect, now)
        if is_possible and np.all(_residual(last, suspect, sudden) < _tolerance(last, suspect)):
            self._velocity = sudden
            return True
        return self._restarts(last, suspect, now)

    def _restarts(self, last: _Reading, suspect: _Reading, now: _Reading) -> bool:
        if not _follows(suspect, now, self._velocity):
            return False
        seconds = min(_seconds(last, suspect), MAX_EXTRAPOLATION)
        after = _velocity(suspect, now)
        between = (self._velocity + after) / 2 if self._velocity.any() else after
        expected = last.odom_from_base @ se3.from_vector(between * seconds)
        # Along the floor only: after a reset, the odometry still knows its tilt.
        shift = se2.on_floor(expected) @ se3.invert(se2.on_floor(suspect.odom_from_base))
        if abs(rise := expected[2, 3] - suspect.odom_from_base[2, 3]) > SLACK[0]:
            shift[2, 3] = rise
        before = self._steady_from_odom
        self._steady_from_odom = shift if before is None else before @ shift
        self._velocity, self._resets = after, self._resets + 1
        return True

    def _is_nearer(self, first: _Reading, second: _Reading, now: _Reading) -> bool:
        residuals = (_residual(each, now, self._velocity) / SLACK for each in (first, second))
        return bool(next(residuals).max() < next(residuals).max())

    def _is_zeroed(self, last: _Reading, now: _Reading) -> bool:
        """Detect a reset near the origin or in a long dropout, which no speed test would catch."""
        near = AT_ZERO + _speeds(self._velocity) * min(_seconds(last, now), MAX_EXTRAPOLATION)
        if (se3.sizes(se2.on_floor(now.odom_from_base)) > near).any():
            return False
        # A drone that sets off from its origin pitches suddenly, and that is no reset.
        offset = se3.sizes(se2.on_floor(_expected(last, now, self._velocity)))
        return bool((offset > ZERO_MARGIN * near).any())


def _seconds(before: _Reading, after: _Reading) -> float:
    return (after.stamp - before.stamp) / NS_PER_SECOND


def _velocity(before: _Reading, after: _Reading) -> Array:
    step = se3.invert(before.odom_from_base) @ after.odom_from_base
    return se3.to_vector(step) / _seconds(before, after)


def _speeds(velocity: Array) -> Array:
    return np.linalg.norm(velocity.reshape(2, 3), axis=1)


def _expected(before: _Reading, after: _Reading, velocity: Array) -> Array:
    return before.odom_from_base @ se3.from_vector(velocity * _seconds(before, after))


def _residual(before: _Reading, after: _Reading, velocity: Array) -> Array:
    """Error in metres and radians of the constant-velocity prediction."""
    return se3.sizes(se3.invert(_expected(before, after, velocity)) @ after.odom_from_base)


def _tolerance(before: _Reading, after: _Reading) -> Array:
    return SLACK + SPEED_CHANGE * _seconds(before, after)


def _catches_up(frozen: _Reading, velocity: Array, now: _Reading) -> bool:
    """Whether the pose is reachable at the speed that the robot had when its odometry froze."""
    seconds, step = _seconds(frozen, now), se3.invert(frozen.odom_from_base) @ now.odom_from_base
    is_at_zero = (se3.sizes(se2.on_floor(now.odom_from_base)) < SLACK).all()
    reach = SLACK[0] + CATCH_UP_MARGIN * _speeds(velocity).sum() * seconds
    return bool(seconds < MAX_FREEZE and se3.sizes(step)[0] < reach and not is_at_zero)


def _follows(before: _Reading, after: _Reading, velocity: Array) -> bool:
    """Whether the step is consistent with constant velocity or with a stop."""
    tolerance = _tolerance(before, after)
    return any(
        (_residual(before, after, each) < tolerance).all() for each in (velocity, np.zeros(6))
    )
