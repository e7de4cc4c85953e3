"""What the stages hold and do must follow the area mapped, and not the time."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from plumbline_slam import System, TrackingState
from plumbline_slam.backend.edges import NO_EDGES, Edges
from plumbline_slam.frontend.rgbd.template import template_of
from plumbline_slam.geometry import se3
from plumbline_slam.modes.atlanta import MODE, keyframe_bank
from plumbline_slam.modes.atlanta.connectivity import Connectivity
from plumbline_slam.modes.atlanta.messages import KeyframePoses
from plumbline_slam.pipeline.adrift import ADRIFT_SIGMA, LOST_COVARIANCE
from plumbline_slam.pipeline.offline import OfflineRunner
from plumbline_slam.place.drift import DriftGraph
from scale import bytes_held
from scenes import ROOM, camera_at, pose_error, view_of

VIEW_BYTES = 320 * 240 * 3


class Laps:
    """Round the room, again and again."""

    def __init__(self, room, feed):
        simulation, frames = room
        poses = simulation.ground_truth.poses
        half = len(poses) // 2
        count = half + se3.sizes(se3.invert(poses[0]) @ poses[half:]).sum(axis=1).argmin()
        self.frames, self.truth = frames[:count], poses[:count]
        self._feed, self._fed = feed, 0

    def go(self, change=lambda _, frame: frame):
        stamps = 10**8 * (self._fed + np.arange(len(self.frames)))
        self._fed += len(self.frames)
        return [
            self._feed(replace(change(k, frame), stamp=int(stamps[k])))
            for k, frame in enumerate(self.frames)
        ]


@pytest.mark.slow
def test_later_laps_add_nothing(room):
    system = System()
    laps, stages = Laps(room, system.feed), system._runner.stages

    def count():
        return len(stages.mapping.snapshot(is_brief=True).keyframes)

    laps.go()
    first = count()
    assert first > keyframe_bank.CAPACITY + 8
    laps.go()
    second, held = count(), bytes_held(stages)
    poses = np.array([pose.map_from_camera for pose in laps.go()])
    assert second - first <= 3, "where the laps meet"
    assert count() == second
    assert bytes_held(stages) - held < VIEW_BYTES
    start = stages.mapping.snapshot(is_brief=True).keyframes.poses[0]
    truth = start @ se3.invert(laps.truth[0]) @ laps.truth
    assert (pose_error(poses, truth) < (0.02, 0.4)).all()


def test_an_old_keyframe_gives_way_to_a_new_one_of_the_same_view():
    view = view_of(ROOM, camera_at(), noise=0.001)
    template, sent = template_of(view), SimpleNamespace(view=view.compact())
    bank, places = keyframe_bank.KeyframeBank(MODE.settings().keyframes), 2.0 * np.arange(20)

    def add(x):
        poses.append(camera_at(x))
        new = len(poses) - 1
        bank.add(keyframe_bank.Reference(new, 0, poses[-1], view, template, 1.0, None), sent)
        pairs = np.column_stack([np.zeros(new, int), 1 + np.arange(new)])
        bank.adopt(SimpleNamespace(poses=KeyframePoses(None, np.array(poses)), pairs=pairs))

    def offered(x):
        return [reference.id for reference in bank.nearest(camera_at(x), 0.7, -1)]

    poses = []
    for x in places:
        add(x)
    assert offered(2.0) == [1]
    add(2.05)
    assert offered(2.0) == [20]


@pytest.mark.slow
def test_a_loss_on_known_ground_does_not_leave_the_pose_weak_for_ever(room):
    laps = Laps(room, System().feed)
    laps.go()

    def glitch(k, frame):
        """Two wrong views in mid-lap start a keyframe that nothing ties to the map."""
        return laps.frames[k + 50] if 30 <= k < 32 else frame

    states = np.array([pose.state for pose in laps.go(glitch)])
    assert (states[30:34] != TrackingState.GOOD).any()
    assert (states[-20:] == TrackingState.GOOD).all()


@pytest.mark.slow
def test_tracking_that_hears_no_map_keeps_no_old_keyframes(room):
    nobody = SimpleNamespace(handle=lambda _: [])
    stages = replace(MODE.build(MODE.settings()), mapping=nobody, loop_closing=nobody)
    laps = Laps(room, OfflineRunner(stages).feed)
    laps.go()
    held = bytes_held(stages.tracking)
    laps.go()
    assert bytes_held(stages.tracking) - held < 4 * VIEW_BYTES


def test_drift_is_worked_out_for_the_whole_map_only_when_parts_are_joined(monkeypatch):
    calls, whole = [], DriftGraph.drift_from
    monkeypatch.setattr(DriftGraph, "drift_from", lambda *given: calls.append(0) or whole(*given))
    ties, firm = Connectivity(), np.eye(6) / 0.01**2
    ties.add_keyframe(NO_EDGES)

    def go_on(count, information=firm):
        for new in range(len(ties.parts), len(ties.parts) + count):
            assert not ties.add_keyframe(Edges.single(new - 1, new, np.eye(4), information))

    go_on(9)
    go_on(1, np.linalg.inv(LOST_COVARIANCE))
    go_on(9)
    assert ties.parts.tolist() == [0] * 10 + [10] * 10
    assert ties.drift[0] > ADRIFT_SIGMA
    assert ties.pairs.tolist() == [[k, k + 1] for k in range(10, 19)]
    assert ties.add_loop(Edges.single(2, 19, np.eye(4), firm))
    go_on(9)
    assert not ties.parts.any()
    assert np.allclose(ties.drift, 0.01 * np.sqrt(3 * (2 + 1 + 9)))
    assert len(calls) == 1
