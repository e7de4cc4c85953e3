"""After a loss with no odometry: a pose that tracks well, but that nothing ties to the old map."""

import math

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.pipeline.messages import LocalMap

LOST_COVARIANCE = np.diag(np.repeat([15.0, math.radians(60.0)], 3) ** 2)
"""Of the link across such a loss."""
ADRIFT_SIGMA = 5.0
"""Metres. A less sure chain of links has such a link, or one that leaves a direction open."""
_LEVEL_AXES = [0, 1, 5]
"""x, y and the heading. The structure gives the tilt again, but one wall is like another."""


class Adrift:
    """True from such a loss until mapping has a chain of measured links to the first keyframe."""

    def __init__(self) -> None:
        self._is_adrift = self._has_map = False
        self._lost_at = 0

    def __bool__(self) -> bool:
        return self._is_adrift

    def begin(self, keyframe: int) -> None:
        """A run that only localises hears no map, and has none to be adrift from."""
        self._is_adrift, self._lost_at = self._has_map, keyframe

    def hear(self, local: LocalMap) -> None:
        self._has_map = True
        if local.poses.ids[-1] >= self._lost_at and math.isfinite(local.drift[0]):
            self._is_adrift = bool(local.drift[0] > ADRIFT_SIGMA)

    def widened(self, covariance: Array) -> Array:
        """A pose's covariance about the map's axes, with what the loss left open."""
        missing = np.zeros(6)
        if self._is_adrift:
            missing[_LEVEL_AXES] = np.diag(LOST_COVARIANCE - covariance)[_LEVEL_AXES].clip(0.0)
        return covariance + np.diag(missing)
