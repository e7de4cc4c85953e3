"""Telling a wrong stamp from a clock that has jumped, and keeping time rising across a jump."""

from collections import Counter
from typing import Any, NamedTuple

from plumbline_slam.geometry.trajectory import NS_PER_SECOND

CONFIRMATIONS = 3
"""So many odd stamps in a row, each after the last, are a new clock."""
MAX_LEAP = 5.0
"""Seconds by which a stamp may advance more than the time between two arrivals."""
JUMP_GAP = NS_PER_SECOND
"""The time that the stages see pass at a jump: enough for them to doubt the pose."""
MAX_GAP = 3600 * NS_PER_SECOND
"""A longer gap is shortened to that too, so that repeated jumps cannot overflow a stamp."""


class Stamped(NamedTuple):
    stream: str
    stamp: int
    item: Any


class StampGate:
    """Lets through the messages of streams on one clock, with rising stamps in each."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[int, float]] = {}
        self._held: dict[str, list[Stamped]] = {}
        self.dropped: Counter[str] = Counter()
        self.jumps = 0

    def push(self, message: Stamped, now: float) -> list[Stamped]:
        stream, stamp, _ = message
        last, then = self._last.get(stream, (None, now))
        if stamp <= 0 or stamp == last:
            self.dropped[stream] += 1
            return []
        held = self._held.setdefault(stream, [])
        is_sound = last is None or 0 < (stamp - last) / NS_PER_SECOND < now - then + MAX_LEAP
        if is_sound or (held and stamp <= held[-1].stamp):
            self.dropped[stream] += len(held)
            held.clear()
        if is_sound:
            self._last[stream] = stamp, now
            return [message]
        held.append(message)
        return self._jump(now) if len(held) >= CONFIRMATIONS else []

    def _jump(self, now: float) -> list[Stamped]:
        held, self._held = self._held, {}
        self._last = {stream: (each[-1].stamp, now) for stream, each in held.items() if each}
        self.jumps += 1
        return sorted((one for each in held.values() for one in each), key=lambda one: one.stamp)


class Timeline:
    """The stages' time: the sensor's, shifted where that has jumped."""

    def __init__(self) -> None:
        self._last = 0
        self._shift = 0

    def not_before(self, stamp: int) -> None:
        self._last = max(self._last, stamp)

    def shift_for(self, stamp: int) -> int:
        """What to add to this frame's stamp."""
        fitting = (s for s in (self._shift, 0) if 0 < stamp + s - self._last < MAX_GAP)
        self._shift = next(fitting, self._last + JUMP_GAP - stamp) if self._last else 0
        self._last = stamp + self._shift
        return self._shift
