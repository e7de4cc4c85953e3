"""The state after a loss with no odometry: tracking works, but is disconnected from the old map."""

import math

from plumbline_slam.modes.atlanta.messages import LocalMap
from plumbline_slam.pipeline.adrift import ADRIFT_SIGMA


class Adrift:
    """True from such a loss until mapping has a chain of measured edges to the first keyframe."""

    def __init__(self) -> None:
        self._is_adrift = self._has_map = False
        self._lost_at = 0

    def __bool__(self) -> bool:
        return self._is_adrift

    def begin(self, keyframe: int) -> None:
        """Record a loss. No effect in a localisation-only run, which receives no local map."""
        self._is_adrift, self._lost_at = self._has_map, keyframe

    def hear(self, local: LocalMap) -> None:
        self._has_map = True
        if local.poses.ids[-1] >= self._lost_at and math.isfinite(local.drift[0]):
            self._is_adrift = bool(local.drift[0] > ADRIFT_SIGMA)
