"""Runs the four stages on every frame, with the same result on every run."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

from plumbline_slam.pipeline.frame import Frame
from plumbline_slam.pipeline.messages import Message
from plumbline_slam.pipeline.stage_clock import StageClock
from plumbline_slam.pipeline.stages import ROUTES, STAGE_NAMES, Stages

BACKWARD_LAG = 2
"""A message to an earlier stage arrives before the second frame after its own. So a stage does
not need the later stages' results for the previous frame, and they can run side by side."""
FRAMES_IN_FLIGHT = 4
"""So many frames may be between the reader and their last stage. Each holds its images."""

Turn = Future[list[Message]]
"""All that one stage says for one frame."""


class OfflineRunner:
    """In its turn for a frame, a stage hears what later stages said `BACKWARD_LAG` frames before,
    and then what earlier ones have said for this frame. No more than that orders the turns."""

    def __init__(self, stages: Stages) -> None:
        self.stages = stages
        self.clock = StageClock()
        self._recent: deque[list[Turn]] = deque([[]] * BACKWARD_LAG, BACKWARD_LAG)
        """The turns of the latest frames, the oldest first."""

    def feed(self, frame: Frame) -> list[Message]:
        """Pass one frame through the stages, and return all that they said."""
        with self.clock.counting_cpu():
            return _said(self._begin([frame], _at_once))

    def feed_all(self, frames: Iterable[Frame], hear: Callable[[list[Message]], None]) -> None:
        """As `hear(feed(frame))` for each, but every stage has a thread, and this one reads on."""
        if _cores() == 1:
            for frame in frames:
                hear(self.feed(frame))
            return
        with self.clock.counting_cpu(of_this_thread=False), ExitStack() as stack:
            threads = {
                name: stack.enter_context(ThreadPoolExecutor(1, name)) for name in STAGE_NAMES
            }
            in_flight: deque[list[Turn]] = deque()

            def hear_oldest() -> None:
                # A frame that failed stays the oldest, so that none after it is heard.
                said = _said(in_flight[0])
                in_flight.popleft()
                hear(said)

            try:
                for frame in frames:
                    in_flight.append(self._begin([frame], lambda n, job: threads[n].submit(job)))
                    while in_flight and (
                        len(in_flight) >= FRAMES_IN_FLIGHT or in_flight[0][-1].done()
                    ):
                        hear_oldest()
            finally:
                # Also when the reader fails: the frames before its fault count.
                while in_flight:
                    hear_oldest()

    def finish(self) -> None:
        """Deliver what is still on its way, and optimise the whole map."""
        with self.clock.counting_cpu():
            while any(_is_backward(turns) for turns in self._recent):
                self._begin([], _at_once)
            with self.clock.timing("mapping"):
                self.stages.mapping.optimise()

    def _begin(
        self, frames: list[Message], start: Callable[[str, Callable[[], list[Message]]], Turn]
    ) -> list[Turn]:
        turns: list[Turn] = []
        for number, name in enumerate(STAGE_NAMES):
            sources = self._recent[0][number + 1 :] + turns
            turns.append(start(name, partial(self._take_turn, name, sources, frames)))
            frames = []
        self._recent.append(turns)
        return turns

    def _take_turn(self, name: str, sources: list[Turn], frames: list[Message]) -> list[Message]:
        heard = [each for each in _said(sources) if ROUTES[type(each)].listener == name] + frames
        if not heard:
            return []
        with self.clock.timing(name):
            stage = getattr(self.stages, name)
            return [answer for message in heard for answer in stage.handle(message)]


def _at_once(_: str, job: Callable[[], list[Message]]) -> Turn:
    turn: Turn = Future()
    turn.set_result(job())
    return turn


def _said(turns: Sequence[Turn]) -> list[Message]:
    return [message for turn in turns for message in turn.result()]


def _is_backward(turns: list[Turn]) -> bool:
    """Whether one of a frame's turns has a message for an earlier stage."""
    return any(
        ROUTES[type(message)].listener in STAGE_NAMES[:number]
        for number, turn in enumerate(turns)
        for message in turn.result()
    )


def _cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
