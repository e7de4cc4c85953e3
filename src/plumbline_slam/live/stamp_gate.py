"""Rejecting outlier stamps, detecting clock jumps, and keeping time monotonic across a jump."""

from collections import Counter, defaultdict, deque
from statistics import median
from typing import Any, NamedTuple

from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.io.clock_jumps import JUMP_GAP

CONFIRMATIONS = 3
"""Number of consecutive, rising outlier stamps that confirm a clock jump."""
MAX_LEAP = 5.0
"""Seconds by which a stamp may advance more than the time between two arrivals."""
SUSPECT_PERIODS = 1.5
"""A stamp is suspect if its step exceeds both a period and the time passed by this many periods."""
SUSPECT_WAIT = 0.5
"""Seconds, plus one period, for which a suspect stamp waits for the next to confirm it."""
PERIOD_SAMPLES = 5
MAX_GAP = 3600 * NS_PER_SECOND
"""Nanoseconds. A longer gap becomes `JUMP_GAP`, so that repeated jumps cannot overflow a stamp."""


class Stamped(NamedTuple):
    stream: str
    stamp: int
    item: Any


class StampGate:
    """Lets through the messages of streams on one clock, with rising stamps in each."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[int, float]] = {}
        self._held: dict[str, list[Stamped]] = {}
        self._suspects: dict[str, tuple[Stamped, float]] = {}
        self._steps: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=PERIOD_SAMPLES))
        self.dropped: Counter[str] = Counter()
        self.jumps = 0

    def push(self, message: Stamped, now: float) -> list[Stamped]:
        return self._resolve_suspect(message) + self._judge(message, now)

    def overdue(self, now: float) -> list[Stamped]:
        """Suspect messages that no later stamp has contradicted in time."""
        waits = {stream: now - then for stream, (_, then) in self._suspects.items()}
        due = [s for s, wait in waits.items() if wait > SUSPECT_WAIT + median(self._steps[s])]
        return [self._accept(*self._suspects.pop(stream)) for stream in due]

    def _resolve_suspect(self, message: Stamped) -> list[Stamped]:
        """Accept or drop the suspect. Accepting a stamp too far ahead would drop later frames."""
        stream, stamp, _ = message
        if stream not in self._suspects or stamp <= self._last[stream][0]:
            return []
        suspect, then = self._suspects.pop(stream)
        if stamp >= suspect.stamp:
            return [self._accept(suspect, then)]
        self.dropped[stream] += 1
        return []

    def _judge(self, message: Stamped, now: float) -> list[Stamped]:
        stream, stamp, _ = message
        last, then = self._last.get(stream, (None, now))
        if stamp <= 0 or stamp == last:
            self.dropped[stream] += 1
            return []
        held = self._held.setdefault(stream, [])
        step = 0.0 if last is None else (stamp - last) / NS_PER_SECOND
        is_plausible = 0 <= step < now - then + MAX_LEAP
        if is_plausible or (held and stamp <= held[-1].stamp):
            self.dropped[stream] += len(held)
            held.clear()
        if not is_plausible:
            held.append(message)
            return self._jump(now) if len(held) >= CONFIRMATIONS else []
        period = median(self._steps[stream] or [step])
        if step > max(period, now - then) + SUSPECT_PERIODS * period:
            self._suspects[stream] = message, now
            return []
        return [self._accept(message, now)]

    def _accept(self, message: Stamped, when: float) -> Stamped:
        stream, stamp, _ = message
        if stream in self._last:
            self._steps[stream].append((stamp - self._last[stream][0]) / NS_PER_SECOND)
        self._last[stream] = stamp, when
        return message

    def _jump(self, now: float) -> list[Stamped]:
        held, self._held = self._held, {}
        self._last = {stream: (each[-1].stamp, now) for stream, each in held.items() if each}
        self.dropped.update(self._suspects.keys())
        self._suspects.clear()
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
