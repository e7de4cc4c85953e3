"""Keeping messages until their receiver has dealt with them, and sending them again."""

import math
from collections import deque
from typing import Generic, TypeVar

Item = TypeVar("Item")

WINDOW = 4
"""So many messages may be on their way at once, so that a backlog does not flood a link."""
PATIENCE = 1.0
MAX_PATIENCE = 8.0
"""Seconds with no receipt before sending again. The wait doubles, since a link may be slow."""
MIN_KEPT = 4 * WINDOW


class Outbox(Generic[Item]):
    """Messages numbered from zero. A receipt covers all before its number."""

    def __init__(self, max_bytes: int | None = None) -> None:
        """With `max_bytes`, the newest that fit are kept even after their receipt, for a receiver
        that may start again from nothing. Without it, each is kept just until its receipt."""
        self._max_bytes = max_bytes
        self._kept: deque[tuple[Item, int]] = deque()
        self._bytes = 0
        self.made = 0
        self.acknowledged = 0
        self._sent = 0
        self._patience = PATIENCE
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
        self._patience, self._waiting_since = PATIENCE, math.inf
        while self._max_bytes is None and self._oldest < count:
            self._forget_oldest()

    def rewind(self) -> None:
        """Start again, for a new receiver."""
        self.acknowledged = self._sent = 0
        self._patience, self._waiting_since = PATIENCE, math.inf

    def due(self, now: float) -> list[tuple[int, Item]]:
        """What to send now, with the numbers."""
        if self.has_gap or self.acknowledged == self.made:
            return []
        self._waiting_since = min(self._waiting_since, now)
        if now - self._waiting_since > self._patience:
            self._sent, self._waiting_since = self.acknowledged, now
            self._patience = min(2 * self._patience, MAX_PATIENCE)
        numbers = range(self._sent, min(self.acknowledged + WINDOW, self.made))
        self._sent = max(self._sent, numbers.stop)
        return [(number, self._kept[number - self._oldest][0]) for number in numbers]

    def _forget_oldest(self) -> None:
        self._bytes -= self._kept.popleft()[1]
