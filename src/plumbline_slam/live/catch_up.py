"""Working through the frames that waited for the start, without overrunning tracking."""

import time
from collections.abc import Sequence

from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.live.sensor_synchronizer import MOUNTING_WAIT
from plumbline_slam.live.worker import Job, Worker

MIN_SPEED = 2.0
"""Multiple of the camera's rate at which the frames go if tracking does not answer."""


class CatchUp:
    """Queues the structure stage's frames. Until it has caught up, each waits for tracking's answer
    to the one before. All at once, they would go stale in tracking's queue."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._ends_at: float | None = None

    def queue(self, jobs: Sequence[Job], arrivals: Sequence[int]) -> None:
        """`arrivals` are the frames' nanoseconds on the system's clock."""
        now = time.monotonic()
        ages = [max(arrivals[-1] - each, 0) / NS_PER_SECOND for each in arrivals]
        if self._ends_at is None:
            # Only a step of the system's clock makes an image seem older.
            self._ends_at = now + min(ages[0], 2 * MOUNTING_WAIT)
        left = self._ends_at - now
        for job, age in zip(jobs, ages, strict=True):
            self._worker.add_frame(job, max(left - age, 0.0) / MIN_SPEED)

    def hear_answer(self) -> None:
        """Tracking is done with a frame. From any thread."""
        if self._ends_at and time.monotonic() < self._ends_at and not self._worker.hasten():
            self._ends_at = 0.0
