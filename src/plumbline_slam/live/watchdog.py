"""Whether the sensor data is recent enough to publish `map -> odom`."""

import math

from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.live.meters import PATIENCE


class Watchdog:
    """`clock` is the node's time in nanoseconds, and `now` the steady clock's in seconds.

    The timeout runs on the node's clock, as Nav2's do, so that a slow simulator does not trip it.
    The steady clock catches a simulated one that has stopped.
    """

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self.reset()

    def reset(self) -> None:
        self._fed: tuple[int, float] | None = None
        self._held_until = -math.inf

    def feed(self, clock: int, now: float) -> None:
        self._fed = clock, now

    def hold(self, now: float) -> None:
        """Count as fresh for one timeout. A deliberate pause must keep calling this."""
        self._held_until = now + self._timeout

    @property
    def has_started(self) -> bool:
        return self._fed is not None

    def is_fresh(self, clock: int, now: float) -> bool:
        if (fed := self._fed) is None:
            return False
        is_recent = abs(clock - fed[0]) < self._timeout * NS_PER_SECOND
        return now < self._held_until or (is_recent and now - fed[1] < self._timeout + PATIENCE)
