"""Frames that fail to align, and whether they have cut tracking off from the old map."""

import math

from plumbline_slam.core.arrays import Array
from plumbline_slam.modes.atlanta.messages import LocalMap
from plumbline_slam.pipeline.adrift import ADRIFT_SIGMA
from plumbline_slam.sensors.motion import Step

PATIENCE = 2
"""Number of consecutive failed frames with depth after which tracking starts a new keyframe."""
BRIEF_SIGMA = math.radians(45.0)
"""Sigma of a coasted rotation up to which the walls put it right. It takes 0.8 s to reach."""


class Loss:
    def __init__(self) -> None:
        self.failures = 0
        """Failed frames since the last tracked frame or keyframe."""
        self.is_blind = False
        """Whether a step since the last tracked frame had no odometry."""
        self._lacked_depth = False
        self.is_adrift = False
        """True from a blind loss until mapping has measured edges back to the first keyframe."""
        self._has_map, self._lost_at = False, 0

    def fail(self, step: Step, has_depth: bool) -> bool:
        """Record a frame with no fit. Returns whether the keyframe should be given up."""
        self.failures += has_depth
        self.is_blind |= not step.by_odometry
        self._lacked_depth |= not has_depth
        return self.failures >= PATIENCE

    def excuse(self, coasted: Array) -> bool:
        """Whether to trust a robot's coasted pose of this covariance (6x6), once for each spell.

        One that turns close to a wall has no depth for a moment, and then sees something new.
        """
        lacked_depth, self._lacked_depth = self._lacked_depth, False
        return self.is_blind and lacked_depth and coasted.diagonal()[3:].max() < BRIEF_SIGMA**2

    def recover(self) -> None:
        self.failures, self.is_blind, self._lacked_depth = 0, False, False

    def cut_off(self, keyframe: int) -> None:
        """No effect in a localisation-only run, which receives no local map."""
        self.is_adrift, self._lost_at = self._has_map, keyframe

    def hear(self, local: LocalMap) -> None:
        self._has_map = True
        if local.poses.ids[-1] >= self._lost_at and math.isfinite(local.drift[0]):
            self.is_adrift = bool(local.drift[0] > ADRIFT_SIGMA)
