"""Comparing the rotations measured in the images with those that the odometry reports."""

import math
from typing import NamedTuple

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3

MAX_DELAY, DELAY_STEP = 2.0, 0.04
"""Seconds: the range either way and the step of the coarse delay search."""
MAX_INTERVAL = 1.2
"""Seconds. Frames that are further apart are not compared."""
MAX_STEP_TURN = 0.7
"""Radians between two frames. More is a reset of the odometry, or too much to follow."""
TURNING_RATE, TURNING_STEP = 0.1, 0.005
"""Minimum angular rate (rad/s) and angle (rad) for a step to count as a turn."""
MIN_TURN, MIN_TURNING_STEPS = math.radians(25.0), 5
"""Minimum total rotation and number of turning steps, of the images and of the odometry each."""
MIN_OVERLAP = 0.7
"""Fraction of the steps that the odometry must cover for a delay to be tried."""
ALIAS_FACTOR, ALIAS_MARGIN = 1.5, 0.05
"""A delay fits as well as the best if its residual is within this factor, plus this margin."""


class Steps(NamedTuple):
    """Camera motion measured between N pairs of frames, in the optical frame."""

    starts: Array
    ends: Array
    """Times of each pair's two frames, in seconds."""
    turns: Array
    covariances: Array
    distances: Array


class Match(NamedTuple):
    residual: float
    """Residual: 0 for equal turns, about 0.7 at right angles, 1 if opposite or unrelated."""
    delay: float


NO_MATCH = Match(math.inf, 0.0)


def is_turning(angles: Array | float, seconds: Array | float) -> Array:
    return np.asarray(angles > np.maximum(TURNING_RATE * seconds, TURNING_STEP))


class OdometryTrack:
    """The odometry's rotation and translation over any interval, in the reported camera frame."""

    def __init__(self, times: Array, odom_from_camera: Array) -> None:
        # Imported late: it loads much of SciPy, which a run without odometry does not need.
        from scipy.interpolate import Akima1DInterpolator

        steps = se3.to_vector(se3.invert(odom_from_camera[:-1]) @ odom_from_camera[1:])
        is_broken = np.diff(times) > MAX_INTERVAL
        is_broken |= ~(np.linalg.norm(steps[:, 3:], axis=1) < MAX_STEP_TURN)
        steps[is_broken] = 0.0
        self._times, self._breaks = times, np.concatenate([[0], np.cumsum(is_broken)])
        sums = np.concatenate([np.zeros((1, 6)), np.cumsum(steps, axis=0)])
        # A cubic spline would ring where a turn starts within one frame's interval.
        self._turned, self._travelled = Akima1DInterpolator(times, sums[:, 3:]), sums[:, :3]

    def turns(self, steps: Steps, delay: Array | float, derivative: int = 0) -> Array:
        """Rotation vectors over the steps' intervals shifted by `delay`; NaN where unknown."""
        starts, ends = steps.starts + delay, steps.ends + delay
        turns = self._turned(ends, derivative) - self._turned(starts, derivative)
        return np.where(self._covers(starts, ends)[..., None], turns, np.nan)

    def distances(self, steps: Steps, delay: float) -> Array:
        starts, ends = steps.starts + delay, steps.ends + delay
        moves = [
            np.interp(ends, self._times, axis) - np.interp(starts, self._times, axis)
            for axis in self._travelled.T
        ]
        return np.where(self._covers(starts, ends), np.linalg.norm(moves, axis=0), np.nan)

    def _covers(self, starts: Array, ends: Array) -> Array:
        before, after = (
            np.interp(times, self._times, self._breaks, left=np.nan, right=np.nan)
            for times in (starts, ends)
        )
        return before == after


class TurnComparison:
    """The images' turns against the odometry's, at every delay."""

    def __init__(self, steps: Steps, track: OdometryTrack) -> None:
        reach = round(MAX_DELAY / DELAY_STEP)
        self._delays = DELAY_STEP * np.arange(-reach, reach + 1)
        reported, seconds = track.turns(steps, self._delays[:, None]), steps.ends - steps.starts
        is_known = np.isfinite(reported[..., 0])
        self._seen, self._reported = steps.turns, np.nan_to_num(reported)
        sizes = [np.linalg.norm(each, axis=-1) * is_known for each in (self._seen, self._reported)]
        turning = [is_turning(each, seconds) for each in sizes]
        self._counts = turning[0] | turning[1]
        self._totals = ((sizes[0] + sizes[1]) * self._counts).sum(axis=1)
        self._is_informative = is_known.mean(axis=1) >= MIN_OVERLAP
        for size, counts in zip(sizes, turning, strict=True):
            self._is_informative &= (size * counts).sum(axis=1) >= MIN_TURN
            self._is_informative &= counts.sum(axis=1) >= MIN_TURNING_STEPS

    def match(self, seen_from_reported: Array) -> Match:
        """The best delay, if the odometry's turns are first mapped by this 3x3 matrix."""
        residuals = np.linalg.norm(self._seen - self._reported @ seen_from_reported.T, axis=-1)
        costs = (residuals * self._counts).sum(axis=1) / np.maximum(self._totals, MIN_TURN)
        if not self._is_informative.any():
            return NO_MATCH
        costs = np.where(self._is_informative, costs, np.inf)
        # Turns that repeat, as to and fro, fit once in every period: the least delay is taken.
        sides = np.pad(costs, 1, constant_values=np.inf)
        best = float(costs.min())
        fits = costs <= np.minimum(sides[:-2], sides[2:])
        fits &= costs <= ALIAS_FACTOR * best + ALIAS_MARGIN
        return Match(best, float(min(self._delays[fits], key=abs)))

    def best_rotation(self) -> Array:
        """The smallest rotation from the odometry's turns to the images', at the best delay."""
        products = np.einsum("ni,dnj->dij", self._seen, self._reported * self._counts[..., None])
        fits = np.linalg.norm(products, axis=(1, 2)) * self._is_informative
        best = products[fits.argmax()]
        # Turns about one axis leave the rotation about it free, so it is regularised to identity.
        return se3.nearest_rotation(best + np.eye(3) * np.linalg.norm(best) / 20)
