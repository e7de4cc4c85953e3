"""Pairing each image with the depth image nearest in time, as the two streams arrive."""

from collections import deque
from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry.trajectory import NS_PER_SECOND

Item = TypeVar("Item")

QUEUE_LENGTH = 30
"""How many messages one stream may run ahead of the other: a second of a usual camera."""
CLOCK_JUMP = NS_PER_SECOND
"""A stamp this far behind its stream's last one is a new clock; a nearer one is a late message."""
MIN_DEPTH_GAP, MAX_DEPTH_GAP = NS_PER_SECOND // 50, NS_PER_SECOND // 20
"""The bounds of `usual_gap`. The upper one covers a slip by one frame of a 30 Hz sensor."""
GAP_PER_PERIOD = 0.6
"""Pairing tolerance in periods. Unsynchronised streams are up to half a period apart, plus
jitter."""


def usual_gap(*streams: Sequence[int] | Array) -> int:
    """How far an image may be from its depth, in nanoseconds, by the faster stream's period."""
    periods = [np.median(np.diff(stamps)) for stamps in streams if len(stamps) > 1]
    gap = GAP_PER_PERIOD * min(periods, default=0)
    return round(min(max(gap, MIN_DEPTH_GAP), MAX_DEPTH_GAP))


def nearest(rising: Array, values: Array) -> Array:
    """For each of `values`, the index of the nearest of `rising`."""
    after = np.searchsorted(rising, values).clip(max=len(rising) - 1)
    before = (after - 1).clip(min=0)
    return np.where(values - rising[before] <= rising[after] - values, before, after)


class Pairer(Generic[Item]):
    """Push images and depth in any interleaving; get each image back once, in order.

    An image is held until no nearer depth can come, or until the queue is full. One depth image
    may serve several images. Items are opaque, so they can be decoded after pairing.
    """

    def __init__(self, max_gap: int, queue_length: int = QUEUE_LENGTH) -> None:
        """A `max_gap` of zero follows the streams' rates."""
        self._fixed_gap = max_gap
        self._image_stamps: deque[int] = deque(maxlen=queue_length)
        self._depth_stamps: deque[int] = deque(maxlen=queue_length)
        self._queue_length = queue_length
        self._images: deque[tuple[int, Item]] = deque()
        self._depths: deque[tuple[int, Item]] = deque(maxlen=queue_length)
        self.dropped = 0
        """Number of messages dropped as late or repeated."""
        self.slack = 0
        """Nanoseconds by which depth may precede an image and still be paired without waiting."""

    def push_image(self, stamp: int, image: Item) -> list[tuple[int, Item, Item | None]]:
        """Add an image; return the stamp, image and depth of each that is now settled."""
        settled = []
        if self._image_stamps and stamp <= self._image_stamps[-1]:
            if self._image_stamps[-1] - stamp < CLOCK_JUMP:
                self.dropped += 1
                return []
            settled = self.flush()
        self._image_stamps.append(stamp)
        self._images.append((stamp, image))
        return settled + self._settled()

    def push_depth(self, stamp: int, depth: Item) -> list[tuple[int, Item, Item | None]]:
        """Add a depth image; return as `push_image` does."""
        if self._depths and stamp <= self._depths[-1][0]:
            if self._depths[-1][0] - stamp < CLOCK_JUMP:
                self.dropped += 1
                return []
            self._depths.clear()
        self._depths.append((stamp, depth))
        self._depth_stamps.append(stamp)
        return self._settled()

    def flush(self) -> list[tuple[int, Item, Item | None]]:
        """Settle every waiting image with the depth that has come so far."""
        return [self._pop() for _ in range(len(self._images))]

    def _max_gap(self) -> int:
        return self._fixed_gap or usual_gap(self._image_stamps, self._depth_stamps)

    def _settled(self) -> list[tuple[int, Item, Item | None]]:
        count = len(self._images) - self._queue_length
        slack = min(self.slack, self._max_gap())
        for position, (stamp, _) in enumerate(self._images, start=1):
            if self._has_depth_after(stamp, slack):
                count = max(count, position)
        return [self._pop() for _ in range(count)]

    def _has_depth_after(self, stamp: int, slack: int) -> bool:
        # Depth far ahead of the image is on another clock, and says nothing of what is to come.
        return any(-slack <= later - stamp < CLOCK_JUMP for later, _ in self._depths)

    def _pop(self) -> tuple[int, Item, Item | None]:
        stamp, image = self._images.popleft()
        max_gap = self._max_gap()
        near = [entry for entry in self._depths if abs(entry[0] - stamp) <= max_gap]
        if not near:
            return stamp, image, None
        depth_stamp, depth = min(near, key=lambda entry: abs(entry[0] - stamp))
        while self._depths[0][0] < depth_stamp:
            self._depths.popleft()
        return stamp, image, depth
