"""How a pose says that nothing ties it to the map, however well it is tracked."""

import math
from dataclasses import replace

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.pipeline.messages import Pose
from plumbline_slam.pipeline.tracking_state import TrackingState

LOST_COVARIANCE = np.diag(np.repeat([15.0, math.radians(60.0)], 3) ** 2)
"""Of the motion across a loss."""
ADRIFT_SIGMA = 5.0
"""Metres. A less sure chain of edges has one across a loss, or one that leaves a direction open."""
_LEVEL_AXES = np.array([1, 1, 0, 0, 0, 1])
"""x, y and the heading. The structure gives the tilt again, but one wall is like another."""


def is_adrift(pose: Pose) -> bool:
    """Whether neither its place nor its heading is known."""
    return bool((pose.covariance.diagonal() >= LOST_COVARIANCE.diagonal() * _LEVEL_AXES / 2).all())


def widened(covariance: Array) -> Array:
    """Poses' covariances (...x6x6) about the map's axes, with what a loss leaves open."""
    return covariance + ((LOST_COVARIANCE - covariance) * np.diag(_LEVEL_AXES)).clip(0.0)


def adrift(pose: Pose) -> Pose:
    state = max(pose.state, TrackingState.WEAK)
    return replace(pose, covariance=widened(pose.covariance), state=state)
