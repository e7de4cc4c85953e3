"""The stations in the `atlanta` mode."""

from dataclasses import replace

import numpy as np
import pytest

from plumbline_slam.backend.edges import Edges
from plumbline_slam.live.outbox import MIN_KEPT
from plumbline_slam.modes.atlanta.messages import (
    Keyframe,
    LocalMap,
    LoopClosure,
    LoopQuery,
    Structure,
)
from plumbline_slam.pipeline.messages import Pose
from scenes import pose_error
from station_network import Network


def assert_all_keyframes_arrived(network, at_least):
    outbox = network.runners["tracking"].outbox
    ids = list(range(outbox.made))
    assert outbox.acknowledged == outbox.made >= at_least
    assert [keyframe.id for keyframe in network.heard("mapping", Keyframe)] == ids
    assert [place.keyframe.id for place in network.heard("loop_closing", LoopQuery)] == ids
    assert len(network.map().keyframes) == len(network.runners["mapping"].captures) == len(ids)


def assert_map_is_true(network, recording):
    keyframes = network.map().keyframes
    truth = np.array([recording.ground_truth.at(stamp, 0) for stamp in keyframes.stamps])
    map_from_world = keyframes.poses[0] @ np.linalg.inv(truth[0])
    assert (pose_error(keyframes.poses, map_from_world @ truth) < (0.03, 1.0)).all()


@pytest.fixture
def network(room_capture, room_frames):
    """Sound, and some keyframes into the recording."""
    network = Network(room_capture)
    network.play(room_frames[:15])
    return network


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_every_keyframe_arrives_once_and_in_order_through_losses_and_a_cut(
    room_capture, room_frames, room_recording, seed
):
    network = Network(room_capture, faults=0.25, seed=seed)
    network.play(room_frames[:20])
    network.is_cut = True
    network.play(room_frames[20:70])
    outbox = network.runners["tracking"].outbox
    assert outbox.made - outbox.acknowledged > 4
    network.is_cut = False
    network.play(room_frames[70:])
    network.idle(60.0)

    assert_all_keyframes_arrived(network, at_least=10)
    assert_map_is_true(network, room_recording)
    assert len(network.said(Keyframe)) > outbox.made, "some were sent again"
    assert [pose.stamp for pose in network.said(Pose)] == [frame.stamp for frame in room_frames]
    assert network.warnings == network.rescued == []


def test_a_sound_network_carries_each_keyframe_once(network):
    network.idle(3.0)
    assert_all_keyframes_arrived(network, at_least=2)
    ids = list(range(len(network.map().keyframes)))
    assert [keyframe.id for keyframe in network.said(Keyframe)] == ids
    assert [local.poses.ids[-1] for local in network.heard("tracking", LocalMap)] == ids


@pytest.mark.slow
@pytest.mark.parametrize("seconds_away", [0.0, 3.0])
@pytest.mark.parametrize("victim", ["mapping", "loop_closing"])
def test_a_restarted_station_rejoins_with_the_same_keyframes(
    network, room_frames, room_recording, victim, seconds_away
):
    before, incarnation = (
        network.map().keyframes.stamps.tolist(),
        network.runners["tracking"].incarnation,
    )
    del network.runners[victim]
    network.play(room_frames[15:25])
    network.idle(seconds_away)
    network.start(victim)
    network.play(room_frames[25:35])
    network.idle(3.0)

    assert_all_keyframes_arrived(network, at_least=len(before) + 2)
    assert_map_is_true(network, room_recording)
    assert network.map().keyframes.stamps.tolist()[: len(before)] == before
    assert (network.runners["tracking"].incarnation, len(network.said(Pose))) == (incarnation, 35)
    assert not network.runners["mapping"].is_catching_up(network.now)
    newest = [local.poses.ids[-1] for local in network.heard("tracking", LocalMap)]
    assert newest == sorted(newest), "a map that is catching up does not speak to tracking"
    assert newest[-1] == len(network.map().keyframes) - 1


def test_a_new_loop_closer_is_told_the_loops_and_what_was_searched(network, room_frames):
    closer, poses = network.runners["loop_closing"], network.map().keyframes.poses
    last = len(poses) - 1
    loop = Edges.single(0, last, np.linalg.inv(poses[0]) @ poses[last], np.eye(6))
    capture = network.runners["mapping"].captures[last]
    closer.outbox.add((LoopClosure(room_frames[14].stamp, 1, loop, poses), capture))
    network.idle(1.0)
    assert network.map().loops.tolist() == [[0, last]]

    del network.runners["loop_closing"]
    network.play(room_frames[15:25])
    network.start("loop_closing")
    network.idle(1.0)
    places = network.heard("loop_closing", LoopQuery)
    assert len(places) > last + 1
    assert [place.is_searched for place in places] == [n <= last for n in range(len(places))]
    assert [(p.keyframe.id, p.loops.pairs.tolist()) for p in places if len(p.loops)] == [
        (last, [[0, last]])
    ]


@pytest.mark.parametrize("was_reset", [True, False])
def test_a_new_life_of_tracking_starts_a_new_map(network, room_frames, was_reset):
    old_count = len(network.map().keyframes)
    old_lives = {runner.incarnation for runner in network.runners.values()}
    if was_reset:
        network.runners["tracking"].renew(was_reset=True)
    else:
        network.start("tracking")
    network.idle(1.0)
    network.play(room_frames[15:25])
    network.idle(1.0)

    assert_all_keyframes_arrived(network, at_least=2)
    assert network.map().keyframes.stamps[0] == room_frames[15].stamp
    assert not old_lives & {runner.incarnation for runner in network.runners.values()}
    assert network.rescued == ([] if was_reset else [old_count])


def test_a_late_heartbeat_of_an_old_life_does_not_cost_the_new_map(network, room_frames):
    tracking, mapping = network.runners["tracking"], network.runners["mapping"]
    late = tracking.heartbeat
    tracking.renew(was_reset=True)
    network.idle(1.0)
    network.play(room_frames[15:17])
    incarnation = mapping.incarnation
    network.send(late)
    network.idle(1.0)
    assert (mapping.incarnation, network.map().keyframes.stamps[0]) == (
        incarnation,
        room_frames[15].stamp,
    )


def test_a_restarted_structure_station_keeps_the_map(network, room_frames):
    network.start("structure")
    network.idle(0.5)
    network.play(room_frames[13:20])
    network.idle(1.0)
    assert [pose.stamp for pose in network.said(Pose)] == [f.stamp for f in room_frames[:20]]
    assert network.map().keyframes.stamps[0] == room_frames[0].stamp
    assert network.runners["tracking"].heartbeat.last_stamp == room_frames[19].stamp


def test_tracking_counts_the_frames_that_it_never_got(network, room_frames):
    tracking = network.runners.pop("tracking")
    network.play(room_frames[15:18])
    network.runners["tracking"] = tracking
    network.play(room_frames[18:20])
    assert (tracking.missed, len(network.heard("tracking", Structure))) == (3, 17)


def test_an_overflowing_backlog_starts_a_new_map_and_says_so(room_capture, room_frames):
    network = Network(room_capture, backlog_bytes=1)
    network.play(room_frames[:2])
    network.is_cut = True
    for _ in range(MIN_KEPT + 1):
        network.runners["tracking"].outbox.add((network.said(Keyframe)[0], room_capture), 1)
    network.idle(3.0)
    network.is_cut = False
    network.idle(1.0)
    network.play(room_frames[2:4])
    network.idle(1.0)

    (warning,) = network.warnings
    assert "backlog_megabytes" in warning
    assert network.rescued == [1]
    assert_all_keyframes_arrived(network, at_least=1)
    assert network.map().keyframes.stamps[0] == room_frames[2].stamp


def test_a_station_of_another_mode_is_given_nothing(network):
    network.start("mapping", replace(network.mode, name="other"))
    network.idle(3.0)
    assert network.heard("mapping", Keyframe) == []
    network.start("mapping")
    network.idle(3.0)
    assert_all_keyframes_arrived(network, at_least=2)


def test_a_mounting_after_a_hand_held_start_gives_a_new_map_in_the_robots_frames(
    room_capture, room_frames, room_recording
):
    network = Network(room_capture)
    bare = replace(room_capture.tf, base_from_camera=None, odom_from_base=None)
    first = [replace(f, base_from_camera=None, odom_from_base=None) for f in room_frames[:8]]
    network.play(first, replace(room_capture, tf=bare))
    network.play(room_frames[8:20])
    (warning,), (saved,) = network.warnings, network.rescued
    assert "now it has a mounting" in warning
    assert saved > 0
    keyframes = network.map().keyframes
    assert keyframes.stamps[0] == room_frames[9].stamp
    assert (pose_error(keyframes.poses[0], room_frames[9].odom_from_camera) < (0.005, 0.5)).all()
