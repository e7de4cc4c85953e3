"""Recent one-off errors, kept long enough to be reported."""

import time

from plumbline_slam.core.errors import printable
from plumbline_slam.live.sensor_checks import Problem

LIFETIME = 5.0
"""Seconds for which an error is reported."""
MAX_TEXT = 1000
"""Characters of one line of the log."""


def one_line(text: str) -> str:
    """Names come from any node on the network, and must not steer a terminal or forge a line."""
    return printable(text[:MAX_TEXT]) + "..." * (len(text) > MAX_TEXT)


class RecentErrors:
    """The latest error under each key. Any thread may add one."""

    def __init__(self) -> None:
        self._latest: dict[str, tuple[str, float]] = {}

    def add(self, key: str, text: str) -> None:
        self._latest[key] = text, time.monotonic()

    def recent(self, now: float) -> list[Problem]:
        latest = self._latest.copy().items()
        return [(key, text) for key, (text, when) in latest if now - when < LIFETIME]
