"""A thread that sends transforms at a steady rate, however busy the executor is."""

import time
from collections.abc import Callable
from threading import Event, Thread
from typing import Any


class Ticker:
    def __init__(self, node: Any, period: float, tick: Callable[[int], None]) -> None:
        """`tick` is given the node's time in nanoseconds, every `period` seconds."""
        self._node, self._period, self._tick = node, period, tick
        self._stop = Event()
        self._thread: Thread | None = None

    def start(self) -> None:
        self._stop.clear()
        self._thread = Thread(target=self._run, name="transforms", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()
        if self._thread is not None:
            self._thread.join()

    def _run(self) -> None:
        due, last = time.monotonic(), 0
        while not self._stop.wait(due - time.monotonic()):
            due = max(due + self._period, time.monotonic())
            try:
                # A simulated clock is zero until it starts, and tf2 warns of a repeated stamp.
                if (now := self._node.get_clock().now().nanoseconds) not in (0, last):
                    self._tick(last := now)
            except Exception:
                if self._node.context.ok():
                    raise
                return
