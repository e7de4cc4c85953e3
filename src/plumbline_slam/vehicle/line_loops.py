"""Loop detection for one camera on a wheeled robot, by BRIEF-Gist (Lee et al., Sec. III-F)."""

import math
from dataclasses import replace

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.place.global_indexes import BinaryIndex
from plumbline_slam.place.loops import LoopCriteria, LoopDetector
from plumbline_slam.place.retrieval import KeyframeDatabase
from plumbline_slam.vehicle.settings import LoopSettings

CRITERIA = LoopCriteria(
    view=(0.8, math.radians(22.0)),
    least_gate=(0.5, math.radians(3.0)),
    min_path=6.0,
    period=2,
    confirmations=3,
    span=12,
    slight=(0.05, math.radians(0.7)),
)
"""The least gate allows for a slip that went undetected."""
MIN_SHARE = 0.4
"""Least number of inliers in a loop's fit, as a fraction of the possible ones."""
SIGMA_FLOOR = 0.015
"""Sigma in metres added to that of a loop's fit."""


def line_loop_detector(settings: LoopSettings, agreement: float) -> LoopDetector[Array]:
    """`agreement` is the distance within which the mode's fits of one place agree, in metres."""
    criteria = replace(CRITERIA, agreement=(agreement, math.radians(1.0)))
    database = KeyframeDatabase(BinaryIndex(), np.empty((0, 3)))
    return LoopDetector(database, criteria, settings.max_drift)
