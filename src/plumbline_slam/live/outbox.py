"""Reliable delivery: keeping messages until they are acknowledged, and retransmitting them."""

import math
from collections import deque
from typing import Generic, TypeVar

Item = TypeVar("Item")

WINDOW = 4
"""Maximum number of unacknowledged messages in flight, so that a backlog does not flood a link."""
RETRY_TIMEOUT = 1.0
MAX_RETRY_TIMEOUT = 8.0
"""Initial and maximum retransmission timeout in seconds. It doubles, since a link may be slow."""
MIN_KEPT = 4 * WINDOW


class Outbox(Generic[Item]):
    """Messages numbered from zero. An acknowledgement covers all before its number."""

    def __init__(self, max_bytes: int | None = None) -> None:
        """With `max_bytes`, the newest messages that fit are kept even once acknowledged, for a
        receiver that may restart. Without it, each is kept until it is acknowledged."""
        self._max_bytes = max_bytes
        self._kept: deque[tuple[Item, int]] = deque()
        self._bytes = 0
        self.made = 0
        self.acknowledged = 0
        self._sent = 0
        self._timeout = RETRY_TIMEOUT
        self._waiting_since = math.inf

    @property
    def has_gap(self) -> bool:
        """Whether the receiver lacks a message that is no longer kept."""
        return self.acknowledged < self._oldest

    @property
    def _oldest(self) -> int:
        return self.made - len(self._kept)

    def add(self, item: Item, size: int = 0) -> None:
        self._kept.append((item, size))
        self._bytes += size
        self.made += 1
        while (
            self._max_bytes is not None
            and self._bytes > self._max_bytes
            and len(self._kept) > MIN_KEPT
        ):
            self._forget_oldest()

    def acknowledge(self, count: int) -> None:
        if not self.acknowledged < count <= self.made:
            return
        self.acknowledged, self._sent = count, max(self._sent, count)
        self._timeout, self._waiting_since = RETRY_TIMEOUT, math.inf
        while self._max_bytes is None and self._oldest < count:
            self._forget_oldest()

    def rewind(self) -> None:
        """Start again, for a new receiver."""
        self.acknowledged = self._sent = 0
        self._timeout, self._waiting_since = RETRY_TIMEOUT, math.inf

    def due(self, now: float) -> list[tuple[int, Item]]:
        """The messages to send now, with their sequence numbers."""
        if self.has_gap or self.acknowledged == self.made:
            return []
        self._waiting_since = min(self._waiting_since, now)
        if now - self._waiting_since > self._timeout:
            self._sent, self._waiting_since = self.acknowledged, now
            self._timeout = min(2 * self._timeout, MAX_RETRY_TIMEOUT)
        numbers = range(self._sent, min(self.acknowledged + WINDOW, self.made))
        self._sent = max(self._sent, numbers.stop)
        return [(number, self._kept[number - self._oldest][0]) for number in numbers]

    def _forget_oldest(self) -> None:
        self._bytes -= self._kept.popleft()[1]
