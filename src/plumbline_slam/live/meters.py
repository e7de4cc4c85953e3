"""Recent rates and delays, for diagnostics."""

import statistics
from collections import deque
from itertools import pairwise

from plumbline_slam.geometry.trajectory import NS_PER_SECOND

RECENT = 60
"""Number of latest events over which statistics are computed."""
LEAD_SAMPLES = 5
"""Messages compared in `lead_over`. Few, since the stamps of a slow or fast replay drift."""
RATE_SPAN = 3.0
"""Seconds over which a rate is counted."""
PATIENCE = 2.5
"""Seconds without a message after which a topic is reported as silent."""


class Meter:
    """Events, each with a value. Times are seconds of a steady clock."""

    def __init__(self, now: float) -> None:
        self.count = 0
        self.last = now
        """The time of the latest event, or of the start."""
        self._recent: deque[tuple[float, float]] = deque(maxlen=RECENT)

    def add(self, now: float, value: float = 0.0) -> None:
        self.count += 1
        self.last = now
        self._recent.append((now, value))

    def is_silent(self, now: float) -> bool:
        return now - self.last > PATIENCE

    def rate(self, now: float) -> float:
        times = [time for time, _ in self._recent.copy() if now - time < RATE_SPAN]
        return (len(times) - 1) / (times[-1] - times[0]) if len(set(times)) > 1 else 0.0

    def quantile(self, share: float) -> float:
        values = sorted(value for _, value in self._recent.copy())
        return values[round(share * (len(values) - 1))] if values else 0.0


class Stream(Meter):
    """The messages of one sensor topic."""

    def __init__(self, now: float) -> None:
        super().__init__(now)
        self.stamps: deque[int] = deque(maxlen=RECENT)

    def add_stamp(self, now: float, stamp: int) -> None:
        self.add(now, stamp / NS_PER_SECOND - now)
        self.stamps.append(stamp)

    def period(self) -> int:
        """The median interval between stamps in nanoseconds; zero until it is known."""
        steps = [after - before for before, after in pairwise(self.stamps) if after > before]
        return statistics.median_low(steps) if steps else 0

    def lead_over(self, other: "Stream") -> float:
        """Seconds by which these stamps lead those that arrive at the same time on `other`."""
        if not (self._recent and other._recent):
            return 0.0
        pairs = list(zip(reversed(self._recent), reversed(other._recent), strict=False))
        return statistics.median(own[1] - theirs[1] for own, theirs in pairs[:LEAD_SAMPLES])
