import os
import threading
import time

import numpy as np
import pytest

from plumbline_slam import Frame, InputError
from plumbline_slam.pipeline.messages import Correction, Keyframe, Place, PredictedPose, Structure
from plumbline_slam.pipeline.offline import FRAMES_IN_FLIGHT, OfflineRunner
from plumbline_slam.pipeline.stage_clock import StageClock
from plumbline_slam.pipeline.stages import Stages
from scenes import CAMERA


class Relay:
    """Answers one type of message with empty ones of others, and logs what it hears."""

    def __init__(self, hears, *says):
        self.log, self.hears, self.says = [], hears, says
        self.before = lambda message: None

    def handle(self, message):
        self.before(message)
        self.log.append(label(message))
        says = self.says if isinstance(message, self.hears) else ()
        return [kind(message.stamp, *[None] * (len(kind.__annotations__) - 1)) for kind in says]

    def optimise(self):
        self.log.append("optimise")


def label(message):
    return f"{type(message).__name__} {message.stamp}"


def frames(count):
    return (Frame(stamp, CAMERA, np.empty(0)) for stamp in range(count))


@pytest.fixture
def runner(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    relays = Relay(Frame, Structure), Relay(Structure, PredictedPose, Keyframe)
    return OfflineRunner(Stages(*relays, Relay(Keyframe, Place), Relay(Place, Correction)))


@pytest.mark.parametrize("slow", [None, "structure", "tracking", "mapping", "loop_closing"])
def test_messages_go_forward_at_once_and_backward_two_frames_late(runner, slow):
    said = []
    if slow is None:
        said += map(runner.feed, frames(4))
    else:
        getattr(runner.stages, slow).before = lambda _: time.sleep(0.003)
        runner.feed_all(frames(4), said.append)
    runner.finish()

    def interleaved(on, back):
        order = [(on, 0), (on, 1), (back, 0), (on, 2), (back, 1), (on, 3), (back, 2), (back, 3)]
        return [f"{name} {stamp}" for name, stamp in order]

    assert runner.stages.structure.log == interleaved("Frame", "PredictedPose")
    assert runner.stages.mapping.log == [*interleaved("Keyframe", "Correction"), "optimise"]
    kinds = ("Structure", "PredictedPose", "Keyframe", "Place", "Correction")
    expected = [[f"{kind} {stamp}" for kind in kinds] for stamp in range(4)]
    assert [list(map(label, each)) for each in said] == expected


def test_the_reader_and_two_stages_are_at_work_at_once(runner):
    meeting, met = threading.Barrier(3, timeout=30), []

    def meet_at(stamp):
        return lambda message: message.stamp == stamp and met.append(meeting.wait())

    def reader():
        yield from frames(2)
        met.append(meeting.wait())

    runner.stages.structure.before = lambda m: isinstance(m, Frame) and meet_at(1)(m)
    runner.stages.tracking.before = meet_at(0)
    runner.feed_all(reader(), lambda _: None)
    assert sorted(met) == [0, 1, 2]


def test_the_reader_runs_only_a_few_frames_ahead(runner):
    said, leads = [], []
    runner.stages.tracking.before = lambda _: time.sleep(0.002)
    counted = (leads.append(frame.stamp + 1 - len(said)) or frame for frame in frames(30))
    runner.feed_all(counted, said.append)
    assert len(said) == 30
    assert max(leads) <= FRAMES_IN_FLIGHT


def test_the_frames_before_a_readers_fault_are_all_heard(runner):
    def reader():
        yield from frames(3)
        raise InputError("torn")

    said, before = [], threading.active_count()
    runner.stages.tracking.before = lambda _: time.sleep(0.01)
    with pytest.raises(InputError, match="torn"):
        runner.feed_all(reader(), said.append)
    assert len(said) == 3
    assert threading.active_count() <= before


@pytest.mark.parametrize("stage", ["structure", "loop_closing"])
def test_a_stages_fault_reaches_the_caller_after_the_frames_before_it(runner, stage):
    def refuse(message):
        if message.stamp == 5:
            raise InputError("refused")

    said = []
    getattr(runner.stages, stage).before = refuse
    with pytest.raises(InputError, match="refused"):
        runner.feed_all(frames(50), said.append)
    assert len(said) == 5


def test_time_in_which_stages_overlap_counts_once_and_a_pause_not_at_all(monkeypatch):
    clock, readings = StageClock(), iter([0.0, 1.0, 3.0, 4.0, 10.0, 12.0])
    with monkeypatch.context() as patch:
        patch.setattr(time, "perf_counter", lambda: next(readings))
        with clock.timing("structure"), clock.timing("tracking"):
            pass
        with clock.timing("tracking"):
            pass
    assert clock.seconds == 6.0
    assert (clock.stage_seconds["structure"], clock.stage_seconds["tracking"]) == (4.0, 4.0)
