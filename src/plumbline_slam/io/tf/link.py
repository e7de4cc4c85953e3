"""The poses of one frame in one parent, over time."""

import math
from bisect import bisect_left
from collections import deque
from statistics import median_low

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.io.pairing import CLOCK_JUMP
from plumbline_slam.io.poses import PoseRow, trajectory_of
from plumbline_slam.sensors.odometry_guard import SLACK, SPEED_CHANGE

RECENT_STAMPS = 3
"""Number of latest stamps that must agree before poses are dropped, since one may be wrong."""
MAX_POSES = 50_000
"""Maximum poses kept for a live link: ten seconds at 5 kHz."""
GRACE = NS_PER_SECOND // 2
"""Nanoseconds before its first stamp and after its last in which a moving link is valid."""
MAX_SPEED = np.array([15.0, 15.0])
"""m/s and rad/s. A faster step is a jump, whatever came before it."""


class Link:
    def __init__(self, stamp: int | None, row: PoseRow) -> None:
        """With no stamp, the link is static."""
        self.is_static = stamp is None
        self.has_moved = False
        self.first_row = row
        self._stamps, self._rows = [stamp or 0], [row]
        self._recent_stamps: deque[int] = deque(maxlen=RECENT_STAMPS)

    def add(self, stamp: int, row: PoseRow, memory: int | None) -> None:
        """Add a pose. With a `memory` (ns), drop older poses and any from before a clock jump."""
        index = bisect_left(self._stamps, stamp)
        if self._stamps[index : index + 1] != [stamp]:
            self.has_moved |= row != self.first_row
            self._stamps.insert(index, stamp)
            self._rows.insert(index, row)
        elif memory is not None:
            # As in tf2. The earlier one had a wrong stamp, or a clock that has since jumped back.
            self._rows[index] = row
        if memory is not None:
            self._recent_stamps.append(stamp)
            end = bisect_left(self._stamps, max(self._recent_stamps) + CLOCK_JUMP)
            start = max(
                bisect_left(self._stamps, min(self._recent_stamps) - memory), end - MAX_POSES
            )
            for column in (self._stamps, self._rows):
                del column[end:], column[:start]

    @property
    def newest(self) -> int:
        """The latest stamp, ignoring an outlier far ahead of the recently received ones."""
        if len(self._recent_stamps) < RECENT_STAMPS:
            return self._stamps[-1]
        end = bisect_left(self._stamps, median_low(self._recent_stamps) + CLOCK_JUMP)
        return self._stamps[max(end - 1, 0)]

    def is_valid_at(self, stamp: int) -> bool:
        return self.is_static or self._stamps[0] - GRACE <= stamp <= self._stamps[-1] + GRACE

    def at(self, stamp: int, max_gap: int) -> Array | None:
        """Interpolated pose; None outside the span, in a longer gap, or across a jump (a reset)."""
        after = bisect_left(self._stamps, stamp)
        is_between = 0 < after < len(self._stamps) and self._stamps[after] != stamp
        return None if is_between and self._jumps_to(after) else self._between(stamp, max_gap)

    def held_at(self, stamp: int) -> Array:
        """The pose with any gap bridged, and the first and last ones held outside the span."""
        first, last = self._stamps[0], self._stamps[-1]
        pose = self._between(min(stamp, last), last - first) if self.has_moved else None
        if pose is None:
            return se3.from_quaternion(np.array(self._rows[0][:3]), np.array(self._rows[0][3:]))
        return pose

    def _between(self, stamp: int, max_gap: int) -> Array | None:
        after = bisect_left(self._stamps, stamp)
        around = slice(max(after - 1, 0), after + 1)
        samples = list(zip(self._stamps[around], self._rows[around], strict=True))
        return trajectory_of(samples).at(stamp, max_gap)

    def _jumps_to(self, index: int) -> bool:
        """The odometry guard's jump test, with the previous step's speed capped at `MAX_SPEED`."""
        speed = MAX_SPEED
        if index > 1:
            earlier, seconds = self._step_to(index - 1)
            speed = np.minimum(earlier / seconds + SPEED_CHANGE, speed)
        step, seconds = self._step_to(index)
        return bool((step > SLACK + speed * seconds).any())

    def _step_to(self, index: int) -> tuple[Array, float]:
        """The step's (metres, radians), and its duration in seconds."""
        start, end = self._rows[index - 1], self._rows[index]
        cosine = abs(np.dot(start[3:], end[3:])) / math.hypot(*start[3:]) / math.hypot(*end[3:])
        sizes = np.array([math.dist(start[:3], end[:3]), 2 * math.acos(min(cosine, 1.0))])
        return sizes, (self._stamps[index] - self._stamps[index - 1]) / NS_PER_SECOND
