"""What tracking remembers of the things that move: where they were, and for how long they rest."""

import math

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.frontend.rgbd.dynamic_mask import DynamicMask, Placed
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.modes.atlanta.keyframe_bank import KeyframeBank, Reference

MIN_SHARE, ALERT = 0.02, 3 * NS_PER_SECOND
"""For this long after a frame with this share masked, each is searched before it is aligned."""
WITNESSES, WITNESS_STALENESS = 2, 3.0
"""It is then compared with this many further keyframes, up to this staleness."""
SETTLING, SETTLED_SHARE = 2 * NS_PER_SECOND, 0.8
"""What is masked counts as furniture once this share of it has rested for this long."""


class Crowd:
    def __init__(self, bank: KeyframeBank) -> None:
        self._bank = bank
        self.last: DynamicMask | None = None
        self._seen_at = self._settled_at = -math.inf
        self._resting: tuple[int, DynamicMask, Array] | None = None
        """The frame since which nothing masked has moved, with its `map_from_camera`."""

    def is_near(self, stamp: int) -> bool:
        return stamp - self._seen_at < ALERT

    def backgrounds(self, key: Reference, key_from_camera: Array, stamp: int) -> list[Placed]:
        """The keyframe's; and near a crowd those of others, which may see what it does not."""
        pose, others = key.map_from_key @ key_from_camera, []
        if self.is_near(stamp):
            nearest = self._bank.nearest(pose, WITNESS_STALENESS, key.id)
            others = [other for other in nearest if other.stamp >= self._settled_at][:WITNESSES]
        return [(each.background, se3.invert(each.map_from_key) @ pose) for each in (key, *others)]

    def note(self, stamp: int, dynamic: DynamicMask) -> None:
        self.last = dynamic
        if dynamic.share > MIN_SHARE:
            self._seen_at = stamp

    def settles(self, stamp: int, dynamic: DynamicMask, map_from_camera: Array) -> bool:
        """Whether what a tracked frame has masked is furniture from now on."""
        resting, self._resting = self._resting, None
        if not dynamic.share:
            return False
        if resting is not None:
            since, then, map_from_then = resting
            at_rest = dynamic.at_rest(then.cells, se3.invert(map_from_then) @ map_from_camera)
            if np.count_nonzero(at_rest) > SETTLED_SHARE * len(at_rest):
                if stamp - since < SETTLING:
                    self._resting = resting
                    return False
                self._settled_at, self.last = stamp, dynamic.cleared()
                return True
        self._resting = stamp, dynamic, map_from_camera
        return False
