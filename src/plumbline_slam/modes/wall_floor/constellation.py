"""Loop verification: the unique translation that aligns two sets of landmarks."""

import math
from typing import NamedTuple

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.map.landmarks.floor_corners import Landmarks

TOLERANCE = 0.13
"""Maximum distance between matched landmarks, in metres."""
MIN_MATCHED_LANDMARKS, MIN_SHARE = 5, 0.5
"""Minimum number of matched landmarks, and minimum matched fraction of the new ones."""
MIN_SPREAD = 1.2
"""Minimum extent of the matched landmarks, in metres: wider than one door."""
MAX_RIVAL = 0.7
RIVAL_DISTANCE = 0.4
"""Ambiguity test: a translation over `RIVAL_DISTANCE` metres from the best may have at most
`MAX_RIVAL` times its matches."""


class LandmarkAlignment(NamedTuple):
    shift: Array
    twins: Array
    """Nx2 ids of matched landmarks: old, new."""


def overlay(new: Landmarks, old: Landmarks, reach: float) -> LandmarkAlignment | None:
    """Align `new` to `old`, both in map axes, by a translation of at most `reach` metres."""
    shifts = old.poses[None, :, :2] - new.poses[:, None, :2]
    is_alike = new.polarities[:, None] == old.polarities
    trials = shifts[is_alike & (np.linalg.norm(shifts, axis=2) < reach)]
    if len(trials) < MIN_MATCHED_LANDMARKS:
        return None
    residuals = np.where(is_alike, np.linalg.norm(shifts - trials[:, None, None], axis=3), np.inf)
    nearest = residuals.min(axis=2)
    counts = (nearest < TOLERANCE).sum(axis=1)
    best = np.maximum(1 - (nearest / TOLERANCE) ** 2, 0.0).sum(axis=1).argmax()
    rival = counts[np.linalg.norm(trials - trials[best], axis=1) > RIVAL_DISTANCE].max(initial=0)
    rows = np.flatnonzero(nearest[best] < TOLERANCE)
    columns = residuals[best, rows].argmin(axis=1)
    needed = max(MIN_MATCHED_LANDMARKS, MIN_SHARE * len(new.ids), rival / MAX_RIVAL)
    if len(set(columns)) < needed or math.hypot(*np.ptp(new.poses[rows, :2], axis=0)) < MIN_SPREAD:
        return None
    matches = np.column_stack([old.ids[columns], new.ids[rows]])
    return LandmarkAlignment(shifts[rows, columns].mean(axis=0), matches)
