"""Things that went wrong once, kept long enough to be reported."""

import time

from plumbline_slam.live.complaints import Complaint

LIFETIME = 5.0
"""Seconds."""


class Troubles:
    """Any thread may add one."""

    def __init__(self) -> None:
        self._latest: dict[str, tuple[str, float]] = {}

    def add(self, key: str, text: str) -> None:
        self._latest[key] = text, time.monotonic()

    def recent(self, now: float) -> list[Complaint]:
        latest = self._latest.copy().items()
        return [(key, text) for key, (text, when) in latest if now - when < LIFETIME]
