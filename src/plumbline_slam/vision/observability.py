"""Telling the directions of motion that an alignment sees from those that noise only mimics.

Along a corridor, the slightest tilt of the walls' normals looks like a constraint, and would
pull the pose by metres to explain millimetres.
"""

import numpy as np
from scipy.linalg import lapack

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.vision.residuals import JITTER, POINT, SLOPE

SIGNAL_RATIO = (2.0, 6.0)
"""Information counts from the first multiple of what noise would give, and fully at the second."""
WITNESS_RATIO = 6.0
"""One sample sees a motion by itself if its slope along it is this many times its jitter."""

_NO_AXES = np.empty((0, 6))


def above_noise(system: Array, noise: Array) -> tuple[Array, Array]:
    """A system (6xM) less the directions where it knows no more than `noise`; and those (Nx6)."""
    low, high = SIGNAL_RATIO
    has_weak_direction = lapack.dpotrf(system[:, :6] - high * noise)[1]
    if not has_weak_direction:
        return system, _NO_AXES
    ratios, axes, failed = lapack.dsygv(system[:, :6], noise)
    if failed:
        return np.zeros_like(system), _NO_AXES
    kept = noise @ axes * np.clip((ratios - low) / (high - low), 0.0, 1.0)
    return kept @ axes.T @ system, axes.T[ratios < high]


def witnesses(rows: Array, motions: Array) -> Array:
    """The rows that plainly see one of the small `motions` (Nx6).

    A far end wall or one door frame is such: in the sum, the near walls' jitter drowns it.
    """
    if not len(motions):
        return np.empty(0, np.int64)
    points, slopes, jitters = (rows[:, start : start + 3] for start in (POINT, SLOPE, JITTER))
    shifts = motions[:, None, :3] - points @ se3.skew(motions[:, 3:])
    signal = np.einsum("mni,ni->mn", shifts, slopes) ** 2
    noise = np.einsum("mni,mni->mn", shifts, shifts) * np.einsum("ni,ni->n", jitters, jitters)
    return np.flatnonzero((signal > WITNESS_RATIO**2 * noise).any(axis=0))
