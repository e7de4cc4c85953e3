"""Checking the filter's heading against the walls' vanishing points, and correcting slips.

Landmarks that are all horizontal barely constrain a turn, so a slip can go undetected. One image's
vanishing points show it at once, while the groups need many new lines to correct it.
"""

import math
import statistics
from collections import deque

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry.se2 import wrapped
from plumbline_slam.modes.particle.groups import MAX_SLIP, QUARTER
from plumbline_slam.structure.level_frames import SeenFrames
from plumbline_slam.structure.manhattan_frames import MAX_SIGMA, MIN_SUPPORT
from plumbline_slam.structure.turn_slips import BLIND_PERSISTENCE

AGREEMENT = math.radians(3.5)
"""Largest angle between a view's walls and the known ones."""
RECENT, FRESH = 5, 1.0
"""The wall direction is the median of `RECENT` views, valid for `FRESH` metres after the last. That
follows a curved corridor, where the main group would straighten it."""
PERSISTENCE, STEADINESS = 3, math.radians(1.0)
"""A slip needs `PERSISTENCE` consecutive views with the walls turned by one angle, to within
`STEADINESS`. A direction observed as often with no slip is furniture."""
MEMORY = 60
"""Number of furniture observations remembered, and of steps for which a slip can be reverted."""


class WallCheck:
    """Azimuths are on the filter's path."""

    def __init__(self) -> None:
        self.disagree = False
        """Whether the latest view that showed walls contradicts the heading."""
        self.is_confirmed = False
        """Whether the last view showed the main group where the heading expected it."""
        self._recent: deque[float] = deque(maxlen=RECENT)
        self._furniture: deque[float] = deque(maxlen=MEMORY)
        self._strays: deque[float] = deque(maxlen=BLIND_PERSISTENCE)
        self._travel, self._may_have_slipped, self._was_blind = 0.0, False, False
        """All three are since the walls last agreed."""
        self._revocable = 0

    @property
    def suspects_slip(self) -> bool:
        return bool(self._strays)

    def note_blind_step(self) -> None:
        """Record a step whose turn no image checked, so that a slip may be of any size."""
        self._may_have_slipped = self._was_blind = True

    def move(self, metres: float, is_unconfirmed: bool) -> None:
        """Record a step; `is_unconfirmed` if the landmarks did not confirm it."""
        self._travel += metres * (not self._strays)
        self._may_have_slipped |= is_unconfirmed or self._revocable > 0
        self._revocable -= 1

    def see(self, seen: SeenFrames, yaw: float, main: float) -> float:
        """Returns the yaw correction, or zero. `main` is the accepted group's azimuth, or NaN."""
        azimuths = seen.azimuths + yaw
        is_clear = _is_clear(seen)
        is_fresh = len(self._recent) >= PERSISTENCE and self._travel < FRESH
        known = statistics.median(self._recent) if is_fresh else main
        off_main = _apart(azimuths, main)
        agrees = np.fmin(_apart(azimuths, known), off_main) < AGREEMENT
        self.is_confirmed = bool((is_clear & (off_main < AGREEMENT)).any())
        if math.isnan(known):
            agrees[:1] = True

        turn = 0.0
        if agrees.any():
            self._strays.clear()
            self._furniture.extend(azimuths[is_clear & ~agrees].tolist())
            if (is_clear & agrees).any():
                self._follow(float(azimuths[is_clear & agrees][0]))
        elif is_clear.any():
            turn = self._slip(float(azimuths[is_clear][0]), known)

        if is_clear.any() or agrees.any():
            is_off = (off_main[is_clear] < MAX_SLIP).any() and not (off_main < AGREEMENT).any()
            self.disagree = bool(is_off) or self.suspects_slip or turn != 0
        return turn

    def _follow(self, azimuth: float) -> None:
        last = self._recent[-1] if self._recent else azimuth
        offset = wrapped(azimuth - last, QUARTER)
        if self._travel >= FRESH or abs(offset) > 2 * AGREEMENT:
            self._recent.clear()
        self._recent.append(last + offset)
        self._travel, self._may_have_slipped, self._was_blind = 0.0, False, False

    def _slip(self, azimuth: float, known: float) -> float:
        """The slip's turn or zero, for a view with another direction in place of the known one."""
        turn = wrapped(known - azimuth, QUARTER)
        observations = np.count_nonzero(_apart(np.array(self._furniture), azimuth) < STEADINESS)
        if not self._may_have_slipped:
            self._furniture.append(azimuth)
        is_large = abs(turn) > MAX_SLIP
        is_possible = self._was_blind or self._revocable > 0 if is_large else self._may_have_slipped
        if not is_possible or observations >= PERSISTENCE:
            self._strays.clear()
            return 0.0
        self._strays.append(turn)
        needed, spread = (BLIND_PERSISTENCE, AGREEMENT) if is_large else (PERSISTENCE, STEADINESS)
        latest = list(self._strays)[-needed:]
        if len(latest) < needed or max(latest) - min(latest) > spread:
            return 0.0
        turn, self._revocable = statistics.fmean(latest), MEMORY
        self._strays.clear()
        self._furniture.clear()
        return turn


def clear_walls(seen: SeenFrames, yaw: float, main: float) -> Array:
    """The azimuths in a view that clearly are the main group's."""
    return seen.azimuths[_is_clear(seen) & (_apart(seen.azimuths + yaw, main) < AGREEMENT)]


def _is_clear(seen: SeenFrames) -> Array:
    return (seen.sigmas < MAX_SIGMA) & (seen.supports > MIN_SUPPORT)


def _apart(azimuths: Array, other: float) -> Array:
    return np.abs(wrapped(azimuths - other, QUARTER))
