"""Marking a pose as disconnected from the map, however well it is tracked locally."""

import math
from dataclasses import replace

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.pipeline.messages import Pose
from plumbline_slam.pipeline.tracking_state import TrackingState

LOST_COVARIANCE = np.diag(np.repeat([15.0, math.radians(60.0)], 3) ** 2)
"""Covariance (m², rad²) of the motion across a tracking loss."""
ADRIFT_SIGMA = 5.0
"""Metres. A chain of edges with a larger sigma spans a loss or has an unconstrained direction."""
_LEVEL_AXES = np.array([1, 1, 0, 0, 0, 1])
"""Selects x, y and yaw. After a loss the structure gives the tilt again, but not the yaw."""


def is_adrift(pose: Pose) -> bool:
    """Whether both the position and the heading are unknown."""
    return bool((pose.covariance.diagonal() >= LOST_COVARIANCE.diagonal() * _LEVEL_AXES / 2).all())


def widened(covariance: Array) -> Array:
    """Pose covariances (...x6x6, map axes) with x, y and yaw inflated to those of a loss."""
    return covariance + ((LOST_COVARIANCE - covariance) * np.diag(_LEVEL_AXES)).clip(0.0)


def adrift(pose: Pose) -> Pose:
    state = max(pose.state, TrackingState.WEAK)
    return replace(pose, covariance=widened(pose.covariance), state=state)
