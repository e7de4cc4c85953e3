"""The time that the stages take, also when they run side by side."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from plumbline_slam.pipeline.stages import STAGE_NAMES


class StageClock:
    def __init__(self) -> None:
        self.stage_seconds = dict.fromkeys(STAGE_NAMES, 0.0)
        self.seconds = 0.0
        """During which at least one stage was at work."""
        self.cpu_seconds = 0.0
        self._lock = threading.Lock()
        self._at_work, self._since = 0, 0.0

    @contextmanager
    def timing(self, name: str) -> Iterator[None]:
        """Count the block's wall time as that of a stage."""
        with self._lock:
            start = time.perf_counter()
            self._since = self._since if self._at_work else start
            self._at_work += 1
        try:
            yield
        finally:
            with self._lock:
                end = time.perf_counter()
                self._at_work -= 1
                self.stage_seconds[name] += end - start
                self.seconds += 0.0 if self._at_work else end - self._since

    @contextmanager
    def counting_cpu(self, of_this_thread: bool = True) -> Iterator[None]:
        """Count the block's CPU time, in all threads: libraries may have some of their own."""

        def reading() -> float:
            return time.process_time() - (0.0 if of_this_thread else time.thread_time())

        start = reading()
        try:
            yield
        finally:
            self.cpu_seconds += reading() - start
