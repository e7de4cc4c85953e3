"""Giving each image its nearest depth image, as the two streams arrive."""

from collections import deque
from typing import Generic, TypeVar

from plumbline_slam.geometry.trajectory import NS_PER_SECOND

Item = TypeVar("Item")

QUEUE_LENGTH = 30
"""How many messages one stream may run ahead of the other: a second of a usual camera."""
CLOCK_JUMP = NS_PER_SECOND
"""A stamp this far behind its stream's last one is a new clock; a nearer one is a late message."""


class Pairer(Generic[Item]):
    """Push images and depth in any interleaving; get each image back once, in order.

    An image is held until no nearer depth can come, or until the queue is full. One depth image
    may serve several images. Items are opaque, so they can be decoded after pairing.
    """

    def __init__(self, max_gap: int, queue_length: int = QUEUE_LENGTH) -> None:
        self._max_gap = max_gap
        self._queue_length = queue_length
        self._images: deque[tuple[int, Item]] = deque()
        self._depths: deque[tuple[int, Item]] = deque(maxlen=queue_length)
        self._last_image: int | None = None
        self.dropped = 0
        """How many messages came late or twice."""
        self.slack = 0
        """Depth up to so many nanoseconds older than an image is taken with no further wait."""

    def push_image(self, stamp: int, image: Item) -> list[tuple[int, Item, Item | None]]:
        """Add an image; return the stamp, image and depth of each that is now settled."""
        settled = []
        if self._last_image is not None and stamp <= self._last_image:
            if self._last_image - stamp < CLOCK_JUMP:
                self.dropped += 1
                return []
            settled = self.flush()
        self._last_image = stamp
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
        return self._settled()

    def flush(self) -> list[tuple[int, Item, Item | None]]:
        """Settle every waiting image with the depth that has come so far."""
        return [self._pop() for _ in range(len(self._images))]

    def _settled(self) -> list[tuple[int, Item, Item | None]]:
        count = len(self._images) - self._queue_length
        for place, (stamp, _) in enumerate(self._images, start=1):
            if self._has_depth_after(stamp):
                count = max(count, place)
        return [self._pop() for _ in range(count)]

    def _has_depth_after(self, stamp: int) -> bool:
        # Depth far ahead of the image is on another clock, and says nothing of what is to come.
        slack = min(self.slack, self._max_gap)
        return any(-slack <= later - stamp < CLOCK_JUMP for later, _ in self._depths)

    def _pop(self) -> tuple[int, Item, Item | None]:
        stamp, image = self._images.popleft()
        near = [entry for entry in self._depths if abs(entry[0] - stamp) <= self._max_gap]
        if not near:
            return stamp, image, None
        depth_stamp, depth = min(near, key=lambda entry: abs(entry[0] - stamp))
        while self._depths[0][0] < depth_stamp:
            self._depths.popleft()
        return stamp, image, depth
