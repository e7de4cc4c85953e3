"""A stage runner's thread and its input queues."""

import os
import sys
import time
from collections import deque
from collections.abc import Callable
from threading import Condition, Thread

Job = Callable[[], None]

HOUSEKEEPING_PERIOD = 0.25
"""Longest time in seconds between two calls of `housekeeping` while the worker is idle."""
MAX_FRAMES = 30
"""Maximum number of due frames in the queue."""
BACKGROUND_NICENESS = 5
"""Enough to leave the cores to the poses. With more, on a busy computer, they would wait for a
thread that holds the GIL and gets no core."""


class Worker:
    """Runs every job in order. Frames run after the jobs, and stale frames are dropped."""

    def __init__(
        self,
        name: str,
        max_wait: float,
        housekeeping: Job,
        on_fault: Callable[[Exception], None],
        is_background: bool = False,
    ) -> None:
        """A frame is stale once it has waited `max_wait` seconds and a newer one is there.

        A background thread has a lower priority, and so have the threads that it starts.
        """
        self._is_background = is_background
        self._name, self._max_wait, self._housekeeping, self._on_fault = (
            name,
            max_wait,
            housekeeping,
            on_fault,
        )
        self._jobs: deque[Job] = deque()
        self._frames: deque[tuple[float, Job]] = deque()
        self._changed = Condition()
        self._thread: Thread | None = None
        self._is_running = False
        self.dropped = 0

    def start(self) -> None:
        self._is_running = True
        self._thread = Thread(target=self._run, name=self._name, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """Returns when the job in hand is done. The other jobs wait for the next start."""
        with self._changed:
            self._is_running = False
            self._frames.clear()
            self._changed.notify()
        if self._thread is not None:
            self._thread.join()

    def drain(self) -> None:
        """Do the waiting jobs on this thread, after `stop`."""
        while self._jobs:
            self._attempt(self._jobs.popleft())

    def add_job(self, job: Job) -> None:
        with self._changed:
            self._jobs.append(job)
            self._changed.notify()

    def add_frame(self, job: Job, delay: float = 0.0) -> None:
        """Queue a frame that becomes due after `delay` seconds."""
        with self._changed:
            self._frames.append((time.monotonic() + delay, job))
            self._drop_stale()
            self._changed.notify()

    def hasten(self) -> bool:
        """Make the next frame due now. False if none is waiting."""
        with self._changed:
            if self._frames:
                due, job = self._frames[0]
                self._frames[0] = min(due, time.monotonic()), job
                self._changed.notify()
            return bool(self._frames)

    def _drop_stale(self) -> None:
        limit = time.monotonic() - self._max_wait
        while self._has_come(MAX_FRAMES) or (self._has_come(1) and self._frames[0][0] < limit):
            self._frames.popleft()
            self.dropped += 1

    def _has_come(self, place: int) -> bool:
        return len(self._frames) > place and self._frames[place][0] <= time.monotonic()

    def _next(self) -> Job | None:
        with self._changed:
            if self._is_running and not self._jobs:
                until_due = (
                    self._frames[0][0] - time.monotonic() if self._frames else HOUSEKEEPING_PERIOD
                )
                if until_due > 0:
                    self._changed.wait(min(until_due, HOUSEKEEPING_PERIOD))
            if not self._is_running:
                return None
            self._drop_stale()
            if self._jobs:
                return self._jobs.popleft()
            return self._frames.popleft()[1] if self._has_come(0) else lambda: None

    def _run(self) -> None:
        # Elsewhere, niceness is the whole process's.
        if self._is_background and sys.platform == "linux":
            os.nice(BACKGROUND_NICENESS)
        while (job := self._next()) is not None:
            self._attempt(job)
            self._attempt(self._housekeeping)

    def _attempt(self, job: Job) -> None:
        try:
            job()
        except Exception as error:
            self._on_fault(error)
