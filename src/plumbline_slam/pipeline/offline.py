"""Runs the four stages on every frame, with the same result on every run."""

import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

from plumbline_slam.pipeline.messages import Message
from plumbline_slam.pipeline.stages import STAGE_NAMES, Stages, route_of
from plumbline_slam.sensors.frame import Frame

BACKWARD_LAG = 2
"""Delay in frames of a message to an earlier stage. A stage thus does not need the later stages'
results for the previous frame, and the stages can run concurrently."""
FRAMES_IN_FLIGHT = 3
"""Maximum number of frames between the reader and the last stage. Each holds its images."""


class OfflineRunner:
    def __init__(self, stages: Stages) -> None:
        self.stages = stages
        self.stage_seconds = dict.fromkeys(STAGE_NAMES, 0.0)
        self.cpu_seconds = 0.0
        self._frames = 0
        self._late: deque[tuple[int, str, Message]] = deque()
        self._inputs: deque[Message] = deque()

    def add_input(self, message: Message) -> None:
        """From any thread: a message for a later stage, just before the frame of its stamp."""
        self._inputs.append(message)

    def feed(self, frame: Frame) -> list[Message]:
        """Pass one frame through the stages, and return all messages that they emitted."""
        emitted: list[Message] = []
        while self._late and self._late[0][0] <= self._frames:
            emitted += self._deliver(*self._late.popleft()[1:])
        while self._inputs and self._inputs[0].stamp <= frame.stamp:
            message = self._inputs.popleft()
            emitted += self._deliver(route_of(message).listener or "", message)
        emitted += self._deliver(STAGE_NAMES[0], frame)
        self._frames += 1
        return emitted

    def feed_all(self, frames: Iterable[Frame], hear: Callable[[list[Message]], None]) -> None:
        """As `hear(feed(frame))` for each, with the stages on a worker thread while this one
        reads."""
        if _cores() == 1:
            for frame in frames:
                hear(self.feed(frame))
            return
        in_flight: deque[Future[list[Message]]] = deque()

        def feed_after(frame: Frame, before: Future[list[Message]] | None) -> list[Message]:
            if before is not None:
                before.result()  # No frame follows one that failed.
            return self.feed(frame)

        counted = self.cpu_seconds - _cpu_of_other_threads()
        with ThreadPoolExecutor(1, "stages") as thread:
            try:
                for frame in frames:
                    before = in_flight[-1] if in_flight else None
                    in_flight.append(thread.submit(feed_after, frame, before))
                    while in_flight and (len(in_flight) >= FRAMES_IN_FLIGHT or in_flight[0].done()):
                        hear(in_flight.popleft().result())
            finally:
                # Also when the reader fails, so that the frames before the failure are kept.
                while in_flight:
                    hear(in_flight.popleft().result())
                self.cpu_seconds = counted + _cpu_of_other_threads()

    def finish(self) -> None:
        """Deliver the pending messages, and optimise the whole map."""
        while self._late:
            self._deliver(*self._late.popleft()[1:])
        with self.timing("mapping"):
            self.stages.mapping.optimise()

    @contextmanager
    def timing(self, name: str) -> Iterator[None]:
        """Count the block's time as that of a stage."""
        wall, cpu = time.perf_counter(), time.process_time()
        yield
        self.stage_seconds[name] += time.perf_counter() - wall
        self.cpu_seconds += time.process_time() - cpu

    def _deliver(self, name: str, message: Message) -> list[Message]:
        with self.timing(name):
            outputs = getattr(self.stages, name).handle(message)
        emitted = list(outputs)
        for output in outputs:
            listener = route_of(output).listener
            if listener is None:
                continue
            if STAGE_NAMES.index(listener) > STAGE_NAMES.index(name):
                emitted += self._deliver(listener, output)
            else:
                self._late.append((self._frames + BACKWARD_LAG, listener, output))
        return emitted


def _cpu_of_other_threads() -> float:
    return time.process_time() - time.thread_time()


def _cores() -> int:
    """Number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
