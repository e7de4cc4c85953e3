"""The four stations with their real stages, on a simulated network and clock."""

import heapq
from dataclasses import replace
from itertools import count

import numpy as np
import pytest

from plumbline_slam.graph.links import Links
from plumbline_slam.live.envelope import seal, unseal
from plumbline_slam.live.mapping_station import MappingStation
from plumbline_slam.live.outbox import MIN_KEPT
from plumbline_slam.live.parcels import Parcel
from plumbline_slam.live.peers import HEARTBEAT_PERIOD
from plumbline_slam.live.station import Station
from plumbline_slam.modes import load_mode
from plumbline_slam.pipeline.messages import Correction, Keyframe, LocalMap, Place, Pose, Structure
from plumbline_slam.pipeline.stages import ROUTES, STAGE_NAMES, Stages
from scenes import pose_error

ATLANTA = load_mode("atlanta")
ROBOT = ("structure", "tracking")
TICK = 0.05
FRAME_PERIOD = 0.1


class Witness:
    """A stage that remembers what it was given."""

    def __init__(self, stage):
        self._stage, self._heard = stage, []

    def __getattr__(self, name):
        return getattr(self._stage, name)

    def handle(self, message):
        self._heard.append(message)
        return self._stage.handle(message)

    def heard(self, kind):
        return [message for message in self._heard if isinstance(message, kind)]


def witnessed(settings):
    stages = ATLANTA.build(settings)
    return Stages(*(Witness(getattr(stages, name)) for name in STAGE_NAMES))


MODE = replace(ATLANTA, build=witnessed)


class Network:
    """Structure and tracking hear each other at once. All else may be lost, doubled or late."""

    def __init__(self, capture, faults=0.0, seed=0, backlog_bytes=10**9):
        self._capture, self._faults, self._backlog_bytes = capture, faults, backlog_bytes
        self._rng, self._order = np.random.default_rng(seed), count()
        self._on_the_way, self._ticks = [], 0
        self.is_cut = False
        self.stations, self.sent, self.warnings, self.rescued = {}, [], [], []
        for name in STAGE_NAMES:
            self.start(name)
        self.idle(1.0)

    @property
    def now(self):
        return self._ticks * TICK

    def start(self, name, mode=MODE):
        if name == "mapping":
            station = MappingStation(mode, mode.settings(), self)
            station.rescue = lambda: self.rescued.append(len(station.captures))
        else:
            backlog = self._backlog_bytes if name == "tracking" else None
            station = Station(name, mode, mode.settings(), self, backlog)
        self.stations[name] = station

    def send(self, item):
        if isinstance(item, Parcel):
            self.sent.append(item.message)
            route = ROUTES[type(item.message)]
            speaker, listeners = route.speaker, [route.listener]
        else:
            speaker, listeners = item.stage, [name for name in STAGE_NAMES if name != item.stage]
        for listener in filter(None, listeners):
            for delay in self._delays(speaker, listener):
                entry = self.now + delay, next(self._order), listener, seal(item), type(item)
                heapq.heappush(self._on_the_way, entry)

    def warn(self, text):
        self.warnings.append(text)

    def play(self, frames):
        for frame in frames:
            self.stations["structure"].work(frame, self._capture, self.now)
            self.idle(FRAME_PERIOD)

    def idle(self, seconds):
        for _ in range(round(seconds / TICK)):
            for station in self.stations.values():
                station.send_due(self.now)
                if self._ticks % round(HEARTBEAT_PERIOD / TICK) == 0:
                    self.send(station.heartbeat)
            while self._on_the_way and self._on_the_way[0][0] <= self.now:
                _, _, listener, data, kind = heapq.heappop(self._on_the_way)
                if listener in self.stations:
                    self.stations[listener].hear(unseal(data, kind), self.now)
            self._ticks += 1

    def heard(self, name, kind):
        """By the stage's present life."""
        return self.stations[name].stage.heard(kind)

    def said(self, kind):
        return [message for message in self.sent if isinstance(message, kind)]

    def map(self):
        return self.stations["mapping"].stage.snapshot(is_brief=True)

    def _delays(self, speaker, listener):
        if speaker in ROBOT and listener in ROBOT:
            return [0.0]
        if self.is_cut and (speaker in ROBOT or listener in ROBOT):
            return []
        copies = self._rng.choice(3, p=[self._faults, 1 - 2 * self._faults, self._faults])
        return self._rng.uniform(0, self._faults, copies).tolist()


def assert_all_keyframes_arrived(network, at_least):
    outbox = network.stations["tracking"].outbox
    ids = list(range(outbox.made))
    assert outbox.acknowledged == outbox.made >= at_least
    assert [keyframe.id for keyframe in network.heard("mapping", Keyframe)] == ids
    assert [place.keyframe.id for place in network.heard("loop_closing", Place)] == ids
    assert len(network.map().keyframes) == len(network.stations["mapping"].captures) == len(ids)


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


@pytest.mark.parametrize("seed", [0, 1])
def test_every_keyframe_arrives_once_and_in_order_through_losses_and_a_cut(
    room_capture, room_frames, room_recording, seed
):
    network = Network(room_capture, faults=0.25, seed=seed)
    network.play(room_frames[:20])
    network.is_cut = True
    network.play(room_frames[20:70])
    outbox = network.stations["tracking"].outbox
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


@pytest.mark.parametrize("seconds_away", [0.0, 3.0])
@pytest.mark.parametrize("victim", ["mapping", "loop_closing"])
def test_a_restarted_station_rejoins_with_the_same_keyframes(
    network, room_frames, room_recording, victim, seconds_away
):
    before, life = network.map().keyframes.stamps.tolist(), network.stations["tracking"].life
    del network.stations[victim]
    network.play(room_frames[15:25])
    network.idle(seconds_away)
    network.start(victim)
    network.play(room_frames[25:35])
    network.idle(3.0)

    assert_all_keyframes_arrived(network, at_least=len(before) + 2)
    assert_map_is_true(network, room_recording)
    assert network.map().keyframes.stamps.tolist()[: len(before)] == before
    assert (network.stations["tracking"].life, len(network.said(Pose))) == (life, 35)
    assert not network.stations["mapping"].is_catching_up(network.now)
    newest = [local.poses.ids[-1] for local in network.heard("tracking", LocalMap)]
    assert newest == sorted(newest), "a map that is catching up does not speak to tracking"
    assert newest[-1] == len(network.map().keyframes) - 1


def test_a_new_loop_closer_is_told_the_loops_and_what_was_searched(network, room_frames):
    closer, poses = network.stations["loop_closing"], network.map().keyframes.poses
    last = len(poses) - 1
    loop = Links.single(0, last, np.linalg.inv(poses[0]) @ poses[last], np.eye(6))
    capture = network.stations["mapping"].captures[last]
    closer.outbox.add((Correction(room_frames[14].stamp, 1, loop, poses), capture))
    network.idle(1.0)
    assert network.map().loops.tolist() == [[0, last]]

    del network.stations["loop_closing"]
    network.play(room_frames[15:25])
    network.start("loop_closing")
    network.idle(1.0)
    places = network.heard("loop_closing", Place)
    assert len(places) > last + 1
    assert [place.is_searched for place in places] == [n <= last for n in range(len(places))]
    assert [(p.keyframe.id, p.loops.pairs.tolist()) for p in places if len(p.loops)] == [
        (last, [[0, last]])
    ]


@pytest.mark.parametrize("was_reset", [True, False])
def test_a_new_life_of_tracking_starts_a_new_map(network, room_frames, was_reset):
    old_count = len(network.map().keyframes)
    old_lives = {station.life for station in network.stations.values()}
    if was_reset:
        network.stations["tracking"].renew(was_reset=True)
    else:
        network.start("tracking")
    network.idle(1.0)
    network.play(room_frames[15:25])
    network.idle(1.0)

    assert_all_keyframes_arrived(network, at_least=2)
    assert network.map().keyframes.stamps[0] == room_frames[15].stamp
    assert not old_lives & {station.life for station in network.stations.values()}
    assert network.rescued == ([] if was_reset else [old_count])


def test_a_late_heartbeat_of_an_old_life_does_not_cost_the_new_map(network, room_frames):
    tracking, mapping = network.stations["tracking"], network.stations["mapping"]
    late = tracking.heartbeat
    tracking.renew(was_reset=True)
    network.idle(1.0)
    network.play(room_frames[15:17])
    life = mapping.life
    network.send(late)
    network.idle(1.0)
    assert (mapping.life, network.map().keyframes.stamps[0]) == (life, room_frames[15].stamp)


def test_a_restarted_structure_station_keeps_the_map(network, room_frames):
    network.start("structure")
    network.idle(0.5)
    network.play(room_frames[13:20])
    network.idle(1.0)
    assert [pose.stamp for pose in network.said(Pose)] == [f.stamp for f in room_frames[:20]]
    assert network.map().keyframes.stamps[0] == room_frames[0].stamp
    assert network.stations["tracking"].heartbeat.last_stamp == room_frames[19].stamp


def test_tracking_counts_the_frames_that_it_never_got(network, room_frames):
    tracking = network.stations.pop("tracking")
    network.play(room_frames[15:18])
    network.stations["tracking"] = tracking
    network.play(room_frames[18:20])
    assert (tracking.missed, len(network.heard("tracking", Structure))) == (3, 17)


def test_an_overflowing_backlog_starts_a_new_map_and_says_so(room_capture, room_frames):
    network = Network(room_capture, backlog_bytes=1)
    network.play(room_frames[:2])
    network.is_cut = True
    for _ in range(MIN_KEPT + 1):
        network.stations["tracking"].outbox.add((network.said(Keyframe)[0], room_capture), 1)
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
    network.start("mapping", replace(MODE, name="other"))
    network.idle(3.0)
    assert network.heard("mapping", Keyframe) == []
    network.start("mapping")
    network.idle(3.0)
    assert_all_keyframes_arrived(network, at_least=2)
