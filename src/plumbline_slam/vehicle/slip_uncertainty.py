"""The covariance that a pose needs for slips of the wheels that no image could rule out.

A slip is rare and large, so no variance for each step describes it. As in integrity monitoring,
the covariance allows for one, where it would do most harm, and that then lies within five sigmas.
"""

import math
from collections import deque

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.structure.turn_slips import MAX_SLIP

SIGMAS = 5.0
SLIP_STEPS, LONGEST = 20, 2.0
"""Longest forward slip, in steps and in metres."""
PRIOR_SLIP, PRIOR_PATH = 0.15, 30.0
"""The prior on forward slips: one of this length in this path, in metres."""
FOLLOWED_SHARE = 0.5
"""Largest fraction of a step that can be slip if landmarks were tracked through it."""
STEP_TURN, LARGEST_TURN = math.radians(10.0), math.radians(45.0)
"""Largest slip in turning: per step, and in total."""
ANY_TURN = 2.0
"""No rotation moves a point by more than this multiple of its distance from the pivot."""
CALIBRATION_ERROR = 0.15
"""Error bound: relative for the odometry scale and camera height, in radians for the yaw offset."""


def calibration_variance(start: Array, place: Array) -> float:
    """Variance of x and of y from a calibration error that scales or rotates the whole path."""
    return (CALIBRATION_ERROR * math.dist(start, place) / SIGMAS) ** 2


class SlipNoise:
    """The variance per metre of forward slips, estimated from the steps that images checked."""

    def __init__(self) -> None:
        self._squares, self._path, self._slip = PRIOR_SLIP**2, PRIOR_PATH, 0.0

    def measure(self, checked: float, slip: float) -> None:
        """Take one step's checked and slipped metres. Successive slips count as one."""
        before, self._slip = self._slip, self._slip + slip if slip else 0.0
        self._squares += max(self._slip**2 - before**2, 0.0)
        self._path += checked + slip

    def variance(self, unchecked: float) -> float:
        return unchecked * self._squares / self._path


class SlipUncertainty:
    """Forward slip uncertainty. A slip's steps are correlated, so distances add, not variances."""

    def __init__(self) -> None:
        self._unchecked: deque[float] = deque(maxlen=SLIP_STEPS)

    def step(self, unchecked: float, is_followed: bool) -> float:
        """The variance for a slip that ends with this step, of which `unchecked` metres may be
        slip.
        """
        self._unchecked.append(unchecked * (FOLLOWED_SHARE if is_followed else 1.0))
        return (min(sum(self._unchecked), LONGEST) / SIGMAS) ** 2

    def clear(self) -> None:
        """Reset, once landmarks from before those steps have confirmed the position."""
        self._unchecked.clear()


class _Turns:
    """A sum of small rotations about different pivots."""

    def __init__(self) -> None:
        self.radians, self._moment = 0.0, np.zeros(2)

    def add(self, turn: float, pivot: Array) -> None:
        self.radians, self._moment = self.radians + turn, self._moment + turn * pivot

    def metres(self, place: Array) -> float:
        """The displacement that the rotations cause at a position."""
        return math.dist(self.radians * place, self._moment)


class TurnUncertainty:
    """Uncertainty from turns that no image checked, or on which images and wheels differ."""

    def __init__(self) -> None:
        self._blind, self._pivots = 0.0, np.empty((0, 2))
        """The largest turn that may have passed unseen since the walls last agreed, and the places
        of the first and the last step that could hold it."""
        self._corrections, self._mended = _Turns(), _Turns()
        self._large: list[tuple[float, Array]] = []
        """The large ones among the corrected turns, with their pivots."""

    def note_blind_step(self, place: Array) -> None:
        self._blind = min(self._blind + STEP_TURN, LARGEST_TURN)
        self._pivots = np.vstack([self._pivots[:1], place])

    def note_correction(self, turn: float, place: Array) -> None:
        """Record a yaw correction by landmarks alone, such as a camera's yaw offset causes.

        It counts twice, since the wheels may have erred by as much the same way.
        """
        self._corrections.add(2 * turn, place)

    def note_known_heading(self) -> None:
        """Known walls are where the heading expects them, or a loop has closed."""
        self._blind, self._pivots, self._corrections = 0.0, self._pivots[:0], _Turns()

    def note_wall_correction(self, turn: float, place: Array) -> None:
        """Record a yaw correction by the walls.

        It stays uncertain unless they revert it, since the walls may curve, or be other walls.
        After a large turn they may also lie a quarter turn off.
        """
        self._mended.add(turn, place)
        if self._large and abs(self._large[-1][0] + turn) < abs(turn) / 2:
            self._large.pop()
        elif abs(turn) > MAX_SLIP and self._blind:
            self._large.append((turn, np.vstack([self._pivots, place])))

    def variances(self, place: Array) -> tuple[float, float]:
        """The variance of x and of y, and that of the heading."""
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
