"""The covariance that a pose needs for slips of the wheels that no image could rule out.

A slip is rare and large, so no variance for each step describes it. As in integrity monitoring,
the covariance allows for one, where it would do most harm, and that then lies within five sigmas.
"""

import math
from collections import deque

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.structure.turn_slips import MAX_SLIP

SIGMAS = 5.0
SLIP_STEPS, LONGEST = 20, 2.0
"""A slip ahead lasts for at most so many steps, and metres."""
FOLLOWED_SHARE = 0.5
"""Of a step through which landmarks were followed, at most this was a slip."""
STEP_TURN, LARGEST_TURN = math.radians(10.0), math.radians(45.0)
"""A slip in turning is at most the first in a step, and the second in all."""
ANY_TURN = 2.0
"""No turn moves a place by more than this multiple of its distance from the pivot."""
CALIBRATION_ERROR = 0.15
"""Of the odometry's scale, of the camera's height, or of its yaw on the mount in radians."""


def calibration_variance(start: Array, place: Array) -> float:
    """Of x and of y, for a calibration that stretches or turns the whole path."""
    return (CALIBRATION_ERROR * math.dist(start, place) / SIGMAS) ** 2


class AheadDoubt:
    """The wheels err the same way in each step of a slip, so the metres add, not the variances."""

    def __init__(self) -> None:
        self._unchecked: deque[float] = deque(maxlen=SLIP_STEPS)

    def step(self, unchecked: float, is_followed: bool) -> float:
        """The variance for a slip that ends with this step, of which so many metres may be one."""
        self._unchecked.append(unchecked * (FOLLOWED_SHARE if is_followed else 1.0))
        return (min(sum(self._unchecked), LONGEST) / SIGMAS) ** 2

    def clear(self) -> None:
        """Landmarks from before those steps are where they should be."""
        self._unchecked.clear()


class _Turns:
    """Small turns about many pivots, which add up to one."""

    def __init__(self) -> None:
        self.radians, self._moment = 0.0, np.zeros(2)

    def add(self, turn: float, pivot: Array) -> None:
        self.radians, self._moment = self.radians + turn, self._moment + turn * pivot

    def metres(self, place: Array) -> float:
        """By which they move that place."""
        return math.dist(self.radians * place, self._moment)


class TurnDoubt:
    """For the turns that no image checked, and for those on which images and wheels differ."""

    def __init__(self) -> None:
        self._blind, self._pivots = 0.0, np.empty((0, 2))
        """The largest turn that may have passed unseen since the walls last agreed, and the places
        of the first and the last step that could hold it."""
        self._corrections, self._mended = _Turns(), _Turns()
        self._large: list[tuple[float, Array]] = []
        """The large ones among the mended turns, with their pivots."""

    def note_blind_step(self, place: Array) -> None:
        self._blind = min(self._blind + STEP_TURN, LARGEST_TURN)
        self._pivots = np.vstack([self._pivots[:1], place])

    def note_correction(self, turn: float, place: Array) -> None:
        """Landmarks alone turned a step by this, as a camera that is askew on its mount makes them.

        It counts twice, since the wheels may have erred by as much the same way.
        """
        self._corrections.add(2 * turn, place)

    def note_known_heading(self) -> None:
        """Known walls are where the heading expects them, or a loop has closed."""
        self._blind, self._pivots, self._corrections = 0.0, self._pivots[:0], _Turns()

    def note_mended(self, turn: float, place: Array) -> None:
        """The walls have turned the heading.

        That stays in doubt unless they turn it back, since the walls may curve, or be others.
        After a large turn they may also lie a quarter turn off.
        """
        self._mended.add(turn, place)
        if self._large and abs(self._large[-1][0] + turn) < abs(turn) / 2:
            self._large.pop()
        elif abs(turn) > MAX_SLIP and self._blind:
            self._large.append((turn, np.vstack([self._pivots, place])))

    def variances(self, place: Array) -> tuple[float, float]:
        """Of x and of y, and of the heading."""
        errors = [
            (turns.metres(place), turns.radians) for turns in (self._corrections, self._mended)
        ]
        unseen = [(self._blind, self._pivots), *((ANY_TURN, pivots) for _, pivots in self._large)]
        errors += [
            (turn * max((math.dist(pivot, place) for pivot in pivots), default=0.0), turn)
            for turn, pivots in unseen
        ]
        metres, radians = (max(map(abs, column)) for column in zip(*errors, strict=True))
        return (metres / SIGMAS) ** 2, (radians / SIGMAS) ** 2
