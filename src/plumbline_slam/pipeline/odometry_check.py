"""Checking the wheels against the images, before a mode's structure stage sees either.

A robot that is carried, or whose odometry sticks, sees the scene move while its wheels stand. One
that is stuck sees it stand while they turn. Odometry is withheld for as long as the two disagree.
If they never agree again on where the robot is, the odometry is *broken*: its steps before and
after are sound, but not the way between them.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.image.cell_change import CellImage
from plumbline_slam.frontend.image.view_change import (
    NUDGED_ZOOMS,
    SmallView,
    is_same_view,
    is_still,
)
from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.sensors.frame import Frame

STANDSTILL = np.array([0.002, math.radians(1.0)])
"""Planar motion in metres and radians below which the wheels count as stationary."""
MAX_DELAY = 35 * NS_PER_SECOND // 100
"""Largest time offset between the start or end of motion in the images and in the odometry."""
LEAP, CAUGHT_UP = 3.0, 0.7
"""Frozen odometry has kept integrating if it resumes at `LEAP` times its usual speed, or if its
mean speed over the freeze is `CAUGHT_UP` times the usual, in the motion that it was making."""
MIN_DRIVING_SPEED = 0.1
"""Lower bound on the usual speeds, in m/s and rad/s."""
SPIN_STEP = np.array([0.07, math.radians(4.0)])
"""Metres and radians of odometry after which the scene should have moved."""
SPIN_SUSPECT, SPIN_BROKEN = 2.0, 7.0
"""Numbers of such steps with a static image after which odometry is withheld, and is broken."""
SPIN_TIME = 3 * NS_PER_SECOND
"""Odometry that takes longer than this for one such step is only drifting."""

_AT_REST = np.zeros(2)


class _Sample(NamedTuple):
    stamp: int
    view: SmallView
    odom_from_camera: Array
    odom_from_base: Array

    @staticmethod
    def of(frame: Frame, reduced: Callable[[], CellImage]) -> "_Sample | None":
        base, mounting = frame.odom_from_base, frame.base_from_camera
        if base is None or mounting is None:
            return None
        view = SmallView(reduced(), frame.mask, mounting[0, :3].copy())
        return _Sample(frame.stamp, view, base @ mounting, base.copy())

    def motion_to(self, later: "_Sample") -> Array:
        """Metres and radians along the floor, by odometry."""
        shift = later.odom_from_camera[:2, 3] - self.odom_from_camera[:2, 3]
        turn = se2.flattened(later.odom_from_base)[2] - se2.flattened(self.odom_from_base)[2]
        return np.array([math.hypot(*shift), abs(se2.wrapped(turn))])

    def sees_as(self, later: "_Sample", zooms: Sequence[float] = ()) -> bool:
        """Whether the views are the same, up to the odometry's rotation: a drone tilts."""
        turn = self.odom_from_camera[:3, :3].T @ later.odom_from_camera[:3, :3]
        return is_same_view(self.view, later.view) or is_same_view(
            self.view, later.view.turned(turn), zooms
        )

    def speeds_to(self, later: "_Sample") -> Array:
        """In m/s and rad/s, by odometry."""
        return self.motion_to(later) * NS_PER_SECOND / (later.stamp - self.stamp)


class Verdict(NamedTuple):
    is_suspect: bool = False
    """Whether the images contradict this frame's odometry, or cannot confirm it."""
    is_broken: bool = False
    """Whether this is the first frame after a contradiction that was never resolved."""


class _Standstill:
    """While the wheels stand, the view must be the one from when they stopped."""

    def __init__(self, first: _Sample, speeds: Array = _AT_REST) -> None:
        """`speeds` are the odometry's in the step up to `first`."""
        self._stop = self._last = first
        self._first, self._speeds = first, speeds
        self._changed: _Sample | None = None
        """The latest sample, if its view differs from that at the stop."""
        self._same_at: int | None = None
        """The stamp at which the view was last seen to be the same."""

    def judge(self, now: _Sample) -> tuple["_Standstill | _Resumption", Verdict]:
        stop = self._stop
        if (stop.motion_to(now) > STANDSTILL).any():
            if not self._has_moved():
                return _Standstill(now, self._last.speeds_to(now)), Verdict()
            return _Resumption(self._first, self._last, now, self._speeds), Verdict(is_suspect=True)
        self._last = now
        if stop.view.is_dark:
            return _Standstill(now), Verdict()
        if now.view.is_dark:
            return self, Verdict(is_suspect=True)
        if not stop.sees_as(now):
            self._changed = now
            return self, Verdict(is_suspect=True)
        self._changed, self._same_at = None, now.stamp
        # A drone also climbs and tilts on the spot.
        motion = se3.sizes(se3.invert(stop.odom_from_camera) @ now.odom_from_camera)
        if now.stamp - self._first.stamp <= MAX_DELAY or (motion > STANDSTILL).any():
            self._stop = now
        return self, Verdict()

    def _has_moved(self) -> bool:
        """Whether the view changed by more than a nudge, and for longer than `MAX_DELAY`."""
        if (changed := self._changed) is None:
            return False
        if self._same_at is not None and changed.stamp - self._same_at <= MAX_DELAY:
            return False
        return not self._stop.sees_as(changed, NUDGED_ZOOMS)


class _Resumption:
    """The wheels turn again after the camera moved without them.

    The next step shows whether their first step was a jump that covers the missed motion.
    """

    def __init__(self, frozen: _Sample, last: _Sample, leap: _Sample, before: Array) -> None:
        """`before` is the odometry's speeds in the step up to `frozen`."""
        self._leap, self._before = leap, before
        self._leap_speeds, self._mean_speeds = last.speeds_to(leap), frozen.speeds_to(leap)

    def judge(self, now: _Sample) -> tuple[_Standstill, Verdict]:
        after = self._leap.speeds_to(now)
        usual = np.maximum(self._before, after).clip(MIN_DRIVING_SPEED)
        is_jump = self._leap_speeds.max() > LEAP * usual.max()
        went_on = (self._mean_speeds > CAUGHT_UP * usual)[self._before.argmax()]
        return _Standstill(now, after), Verdict(is_broken=not (is_jump or went_on))


class _WheelSpin:
    """While the wheels turn, the view must change."""

    def __init__(self, first: _Sample) -> None:
        self._start = self._last = first
        self._steps = 0.0

    def judge(self, now: _Sample) -> tuple["_WheelSpin", Verdict]:
        counted = self._last.motion_to(now) / SPIN_STEP
        steps, motion = float(counted.max()), int(counted.argmax())
        is_drift = now.stamp - self._last.stamp > SPIN_TIME
        if is_drift or (steps >= 1 and not is_still(self._start.view, now.view, motion)):
            return _WheelSpin(now), Verdict(is_broken=self._steps >= SPIN_BROKEN)
        if steps >= 1:
            self._last, self._steps = now, self._steps + steps
        return self, Verdict(is_suspect=self._steps >= SPIN_SUSPECT)


class OdometryCheck:
    def __init__(self) -> None:
        self._checks: Sequence[_Standstill | _Resumption | _WheelSpin] = ()
        self._shape: tuple[int, ...] = ()

    def judge(self, frame: Frame, reduced: Callable[[], CellImage]) -> Verdict:
        """`reduced` gives the frame's small image, and is called only if there is odometry."""
        if (now := _Sample.of(frame, reduced)) is None:
            return Verdict()
        is_broken, shape = False, frame.image.shape[:2]
        if shape == self._shape:
            self._checks, verdicts = zip(*(check.judge(now) for check in self._checks), strict=True)
            if not (is_broken := any(verdict.is_broken for verdict in verdicts)):
                return Verdict(is_suspect=any(verdict.is_suspect for verdict in verdicts))
        self._checks, self._shape = (_Standstill(now), _WheelSpin(now)), shape
        return Verdict(is_broken=is_broken)
