import os
import threading
import time

import numpy as np
import pytest

from plumbline_slam import Frame, InputError
from plumbline_slam.modes.atlanta.messages import (
    Keyframe,
    LoopClosure,
    LoopQuery,
    PredictedPose,
    Structure,
)
from plumbline_slam.pipeline.offline import FRAMES_IN_FLIGHT, OfflineRunner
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
        return [kind(message.stamp, *[None] * (len(kind.__match_args__) - 1)) for kind in says]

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
    return OfflineRunner(Stages(*relays, Relay(Keyframe, LoopQuery), Relay(LoopQuery, LoopClosure)))


@pytest.mark.parametrize("slow", [None, "tracking"])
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
    assert runner.stages.mapping.log == [*interleaved("Keyframe", "LoopClosure"), "optimise"]
    kinds = ("Structure", "PredictedPose", "Keyframe", "LoopQuery", "LoopClosure")
    expected = [[f"{kind} {stamp}" for kind in kinds] for stamp in range(4)]
    assert [list(map(label, each)) for each in said] == expected


def test_the_reader_is_at_work_while_a_stage_is(runner):
    meeting, met = threading.Barrier(2, timeout=30), []

    def reader():
        yield from frames(1)
        met.append(meeting.wait())

    runner.stages.tracking.before = lambda _: met.append(meeting.wait())
    runner.feed_all(reader(), lambda _: None)
    assert sorted(met) == [0, 1]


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
    assert "Frame 6" not in runner.stages.structure.log


def test_the_cpu_time_is_the_stages_and_not_the_readers(runner):
    def spend(seconds):
        end = time.thread_time() + seconds
        while time.thread_time() < end:
            pass

    runner.stages.tracking.before = lambda _: spend(0.02)
    runner.feed_all((spend(0.1) or frame for frame in frames(3)), lambda _: None)
    assert 0.06 <= runner.cpu_seconds < 0.3
