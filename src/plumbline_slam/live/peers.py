"""The other running stages, as known from their heartbeats."""

from plumbline_slam.live.packets import Heartbeat

HEARTBEAT_PERIOD = 0.25
SILENCE = 2.0
"""Seconds between heartbeats, and seconds without one after which a stage counts as gone."""


class Peers:
    def __init__(self) -> None:
        self._latest: dict[str, tuple[Heartbeat, float]] = {}
        self._replaced: set[int] = set()

    def hear(self, beat: Heartbeat, now: float) -> bool:
        """Record a heartbeat. False if a newer, running incarnation has replaced its sender."""
        current = self.living(beat.stage, now)
        if current is not None and current.incarnation != beat.incarnation:
            if beat.incarnation in self._replaced:
                return False
            self._replaced.add(current.incarnation)
        self._latest[beat.stage] = beat, now
        return True

    def silence(self, stage: str, now: float) -> float | None:
        """Seconds since the last heartbeat, or None if there has been none."""
        return now - self._latest[stage][1] if stage in self._latest else None

    def living(self, stage: str, now: float) -> Heartbeat | None:
        silence = self.silence(stage, now)
        return None if silence is None or silence > SILENCE else self._latest[stage][0]
