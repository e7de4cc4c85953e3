"""Keeping odometry continuous across a wild value or a reset, before any stage sees it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.pipeline.frame import Frame
from plumbline_slam.pipeline.motion import MAX_ODOMETRY_SPEED

SLACK = np.array([0.1, math.radians(10.0)])
SPEED_CHANGE = np.array([2.0, 4.0])
"""A step may differ from the last by these metres and radians, plus these m/s and rad/s."""
AT_ZERO = np.array([0.02, math.radians(1.0)])
"""Odometry within these metres and radians of zero, plus one step, may have just been reset."""
ZERO_MARGIN = 3.0
"""It has been, if it was expected so many times as far from there."""
MAX_EXTRAPOLATION = 0.5
"""Seconds for which the robot is taken to have gone on as before, across a reset."""
MAX_FREEZE, CATCH_UP_MARGIN = 10.0, 1.5
"""Odometry may repeat a value for these seconds, and then leap at that multiple of its speed."""
FAR_START = 1000.0
"""Metres. Odometry that starts farther out, as in UTM, is moved to zero: float32 holds the map."""


class _Reading(NamedTuple):
    stamp: int
    odom_from_base: Array


class OdometryGuard:
    """A value that does not follow from the last is withheld, and the next one decides.

    If that follows from the last too, the value was wild. If it follows from the withheld one, the
    odometry was reset, and is shifted from then on so that it carries on. Sound odometry passes
    unchanged.
    """

    def __init__(self) -> None:
        self._withheld = self._resets = 0
        self._last: _Reading | None = None
        self._odd: _Reading | None = None
        self._velocity = np.zeros(6)
        self._frozen: tuple[_Reading, Array] | None = None
        """While one value repeats: when it first came, and the velocity up to then."""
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
            self._odd, self._withheld = now, self._withheld + 1
            return replace(frame, odom_from_base=None)
        self._last, self._odd = now, None
        if self._steady_from_odom is None:
            return frame
        return replace(frame, odom_from_base=self._steady_from_odom @ now.odom_from_base)

    def _accepts(self, now: _Reading) -> bool:
        last, odd = self._last, self._odd
        if last is None:
            if np.abs(now.odom_from_base[:2, 3]).max() > FAR_START:
                self._steady_from_odom = se3.invert(se2.on_floor(now.odom_from_base))
            return True
        was_zeroed = odd is not None and self._is_zeroed(last, odd)
        if odd is not None and was_zeroed and self._is_nearer(odd, last, now):
            return self._restarts(last, odd, now)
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
        if odd is None:
            return False
        # Two steps that agree with each other are true, however sudden, if a robot can make them.
        sudden = _velocity(odd, now)
        is_possible = (_speeds(sudden) < MAX_ODOMETRY_SPEED).all() and not self._is_zeroed(odd, now)
        if is_possible and np.all(_miss(last, odd, sudden) < _leeway(last, odd)):
            self._velocity = sudden
            return True
        return self._restarts(last, odd, now)

    def _restarts(self, last: _Reading, odd: _Reading, now: _Reading) -> bool:
        if not _follows(odd, now, self._velocity):
            return False
        seconds = min(_seconds(last, odd), MAX_EXTRAPOLATION)
        after = _velocity(odd, now)
        between = (self._velocity + after) / 2 if self._velocity.any() else after
        expected = last.odom_from_base @ se3.from_vector(between * seconds)
        # Along the floor only: after a reset, the odometry still knows its tilt.
        shift = se2.on_floor(expected) @ se3.invert(se2.on_floor(odd.odom_from_base))
        if abs(rise := expected[2, 3] - odd.odom_from_base[2, 3]) > SLACK[0]:
            shift[2, 3] = rise
        before = self._steady_from_odom
        self._steady_from_odom = shift if before is None else before @ shift
        self._velocity, self._resets = after, self._resets + 1
        return True

    def _is_nearer(self, first: _Reading, second: _Reading, now: _Reading) -> bool:
        misses = (_miss(each, now, self._velocity) / SLACK for each in (first, second))
        return bool(next(misses).max() < next(misses).max())

    def _is_zeroed(self, last: _Reading, now: _Reading) -> bool:
        """A reset near the start, or in a long silence, is no leap by any measure of speed."""
        near = AT_ZERO + _speeds(self._velocity) * min(_seconds(last, now), MAX_EXTRAPOLATION)
        if (se3.sizes(se2.on_floor(now.odom_from_base)) > near).any():
            return False
        # A drone that sets off from its origin pitches suddenly, and that is no reset.
        miss = se3.sizes(se2.on_floor(_expected(last, now, self._velocity)))
        return bool((miss > ZERO_MARGIN * near).any())


def _seconds(before: _Reading, after: _Reading) -> float:
    return (after.stamp - before.stamp) / NS_PER_SECOND


def _velocity(before: _Reading, after: _Reading) -> Array:
    step = se3.invert(before.odom_from_base) @ after.odom_from_base
    return se3.to_vector(step) / _seconds(before, after)


def _speeds(velocity: Array) -> Array:
    return np.linalg.norm(velocity.reshape(2, 3), axis=1)


def _expected(before: _Reading, after: _Reading, velocity: Array) -> Array:
    return before.odom_from_base @ se3.from_vector(velocity * _seconds(before, after))


def _miss(before: _Reading, after: _Reading, velocity: Array) -> Array:
    """Metres and radians from where that velocity leads."""
    return se3.sizes(se3.invert(_expected(before, after, velocity)) @ after.odom_from_base)


def _leeway(before: _Reading, after: _Reading) -> Array:
    return SLACK + SPEED_CHANGE * _seconds(before, after)


def _catches_up(frozen: _Reading, velocity: Array, now: _Reading) -> bool:
    """Whether the robot can have got there by going on as it did when its odometry froze."""
    seconds, step = _seconds(frozen, now), se3.invert(frozen.odom_from_base) @ now.odom_from_base
    is_at_zero = (se3.sizes(se2.on_floor(now.odom_from_base)) < SLACK).all()
    reach = SLACK[0] + CATCH_UP_MARGIN * _speeds(velocity).sum() * seconds
    return bool(seconds < MAX_FREEZE and se3.sizes(step)[0] < reach and not is_at_zero)


def _follows(before: _Reading, after: _Reading, velocity: Array) -> bool:
    """Going on as before, or having stopped."""
    leeway = _leeway(before, after)
    return any((_miss(before, after, each) < leeway).all() for each in (velocity, np.zeros(6)))
