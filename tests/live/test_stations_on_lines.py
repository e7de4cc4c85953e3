"""The stations in the `manhattan` mode."""

from dataclasses import replace

import numpy as np
import pytest

from plumbline_slam import open_recording
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.modes.manhattan.messages import (
    LineKeyframe,
    LineLoopClosure,
    LineLoopQuery,
    LineMap,
)
from plumbline_slam.pipeline.messages import Pose
from station_network import Network


@pytest.fixture
def network(flat_capture, flat_frames):
    """Sound, and some keyframes into the recording."""
    network = Network(flat_capture, mode="manhattan")
    network.play(flat_frames[:30])
    return network


@pytest.fixture
def assert_map_is_whole(flat_bag, flat_frames, flat_messages):
    """As the offline runner's, once every frame has been played."""
    stamps = [message.stamp for message in flat_messages if isinstance(message, LineKeyframe)]

    def check(network):
        ids, slam_map = list(range(len(stamps))), network.map()
        assert [keyframe.id for keyframe in network.heard("mapping", LineKeyframe)] == ids
        assert [place.id for place in network.heard("loop_closing", LineLoopQuery)] == ids
        assert slam_map.keyframes.stamps.tolist() == stamps
        assert compare(slam_map.keyframes, open_recording(flat_bag).ground_truth).ate < 0.1
        assert len(slam_map.lines) >= 5
        assert [pose.stamp for pose in network.said(Pose)] == [f.stamp for f in flat_frames]
        assert network.warnings == network.rescued == []

    return check


def test_every_keyframe_arrives_through_losses_and_a_cut(
    flat_capture, flat_frames, assert_map_is_whole
):
    network = Network(flat_capture, faults=0.25, mode="manhattan")
    network.play(flat_frames[:20])
    network.is_cut = True
    network.play(flat_frames[20:60])
    network.is_cut = False
    network.play(flat_frames[60:])
    network.idle(120.0)
    assert_map_is_whole(network)


@pytest.mark.parametrize("victim", ["mapping", "loop_closing"])
def test_a_restarted_station_rejoins(network, flat_frames, assert_map_is_whole, victim):
    del network.runners[victim]
    network.play(flat_frames[30:45])
    network.start(victim)
    network.play(flat_frames[45:])
    network.idle(3.0)
    assert_map_is_whole(network)
    newest = [local.id for local in network.heard("tracking", LineMap)]
    assert newest == sorted(newest), "a map that is catching up does not speak to tracking"
    assert newest[-1] == len(network.map().keyframes) - 1


def test_a_new_loop_closer_is_told_the_loops_and_what_was_searched(network, flat_frames):
    positions = network.map().keyframes.positions[:, :2]
    last = len(positions) - 1
    offset, shifts = positions[last] - positions[0], np.empty((0, 2))
    loop = LineLoopClosure(flat_frames[29].stamp, 1, np.array([0, last]), offset, 0.02, shifts)
    capture = network.runners["mapping"].captures[last]
    network.runners["loop_closing"].outbox.add((loop, capture))
    network.idle(1.0)
    assert network.map().loops.tolist() == [[0, last]]

    del network.runners["loop_closing"]
    network.play(flat_frames[30:45])
    network.start("loop_closing")
    network.idle(1.0)
    places = network.heard("loop_closing", LineLoopQuery)
    assert len(places) > last + 1
    assert [place.is_searched for place in places] == [n <= last for n in range(len(places))]
    assert [(place.id, place.looped_to) for place in places if place.looped_to >= 0] == [(last, 0)]


def test_a_restarted_structure_station_keeps_the_map(network, flat_frames):
    before = network.map().keyframes.stamps.tolist()
    network.start("structure")
    network.idle(0.5)
    network.play(flat_frames[30:40])
    assert network.map().keyframes.stamps.tolist()[: len(before) + 1] == [
        *before,
        flat_frames[30].stamp,
    ]


def test_a_robot_that_stands_still_gets_a_pose_from_tracking_that_starts_late(
    flat_capture, flat_frames
):
    network = Network(flat_capture, mode="manhattan")
    del network.runners["tracking"]
    network.start("structure")
    network.play(flat_frames[:1])
    network.start("tracking")
    network.idle(1.0)
    network.play([replace(flat_frames[0], stamp=flat_frames[1].stamp)])
    assert [pose.stamp for pose in network.said(Pose)] == [flat_frames[1].stamp]
