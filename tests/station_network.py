"""The four stations with their real stages, on a simulated network and clock."""

import heapq
from concurrent.futures import wait
from dataclasses import replace
from itertools import count
from types import SimpleNamespace

import numpy as np

from plumbline_slam.geometry import se3
from plumbline_slam.live.envelope import seal, unseal
from plumbline_slam.live.map_saver import MapSaver
from plumbline_slam.live.map_store import MapStore
from plumbline_slam.live.mapping_runner import MappingRunner
from plumbline_slam.live.packets import Packet
from plumbline_slam.live.peers import HEARTBEAT_PERIOD
from plumbline_slam.live.settings import NodeSettings
from plumbline_slam.live.stage_runner import StageRunner
from plumbline_slam.live.switcher import Switcher
from plumbline_slam.live.switching_runner import SwitchingRunner
from plumbline_slam.live.tracking_runner import TrackingRunner
from plumbline_slam.modes import load_mode
from plumbline_slam.pipeline.session_tracking import SessionTracking
from plumbline_slam.pipeline.stages import STAGE_NAMES, route_of

ROBOT = ("structure", "tracking")
TICK = 0.05
FRAME_PERIOD = 0.1
PATHS = ("map", "save_path", "grid_file")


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


def own_stage(stage):
    """The mode's, in the current session."""
    holder = vars(stage._session) if isinstance(stage, SessionTracking) else vars(stage)
    return next(each for each in holder.values() if isinstance(each, Witness))


def witnessed(mode):
    def build(name):
        return lambda settings: Witness(getattr(mode, name)(settings))

    return replace(mode, **{name: build(name) for name in STAGE_NAMES})


class Network:
    """Structure and tracking hear each other at once. All else may be lost, doubled or late."""

    def __init__(self, capture, faults=0.0, seed=0, backlog_bytes=10**9, mode="atlanta"):
        self.mode = witnessed(load_mode(mode))
        self._capture, self._faults, self._backlog_bytes = capture, faults, backlog_bytes
        self._rng, self._order = np.random.default_rng(seed), count()
        self._on_the_way, self._ticks = [], 0
        self.is_cut = False
        self.runners, self.sent, self.warnings, self.rescued = {}, [], [], []
        for name in STAGE_NAMES:
            self.start(name)
        self.idle(1.0)

    @property
    def now(self):
        return self._ticks * TICK

    def start(self, name, mode=None):
        mode = mode or self.mode
        if name == "mapping":
            runner = MappingRunner(mode, mode.settings(), self)
            runner.rescue = lambda: self.rescued.append(len(runner.captures))
        elif name == "tracking":
            runner = TrackingRunner(name, mode, mode.settings(), self, self._backlog_bytes)
        else:
            runner = StageRunner(name, mode, mode.settings(), self)
        self.runners[name] = runner

    def send(self, item):
        if isinstance(item, Packet):
            self.sent.append(item.message)
            route = route_of(item.message)
            speaker, listeners = route.speaker, [route.listener]
        else:
            speaker, listeners = item.stage, [name for name in STAGE_NAMES if name != item.stage]
        for listener in filter(None, listeners):
            for delay in self._delays(speaker, listener):
                entry = self.now + delay, next(self._order), listener, seal(item), type(item)
                heapq.heappush(self._on_the_way, entry)

    def warn(self, text):
        self.warnings.append(text)

    def play(self, frames, capture=None):
        for frame in frames:
            self.runners["structure"].work(frame, capture or self._capture, self.now)
            self.idle(FRAME_PERIOD)

    def idle(self, seconds):
        for _ in range(round(seconds / TICK)):
            for runner in self.runners.values():
                runner.send_due(self.now)
                if self._ticks % round(HEARTBEAT_PERIOD / TICK) == 0:
                    self.send(runner.heartbeat)
            while self._on_the_way and self._on_the_way[0][0] <= self.now:
                _, _, listener, data, kind = heapq.heappop(self._on_the_way)
                if listener in self.runners:
                    self.runners[listener].hear(unseal(data, kind), self.now)
            self._ticks += 1

    def heard(self, name, kind):
        """By the stage's present life."""
        stage = self.runners[name].stage
        return (stage if isinstance(stage, Witness) else own_stage(stage)).heard(kind)

    def said(self, kind):
        return [message for message in self.sent if isinstance(message, kind)]

    def map(self):
        return self.runners["mapping"].stage.snapshot(is_brief=True)

    def _delays(self, speaker, listener):
        if speaker in ROBOT and listener in ROBOT:
            return [0.0]
        if self.is_cut and (speaker in ROBOT or listener in ROBOT):
            return []
        copies = self._rng.choice(3, p=[self._faults, 1 - 2 * self._faults, self._faults])
        return self._rng.uniform(0, self._faults, copies).tolist()


def initial_pose(map_from_base, covariance, frame="map", stamp=0):
    """With the fields of a `PoseWithCovarianceStamped`."""
    position = SimpleNamespace(**dict(zip("xyz", map_from_base[:3, 3], strict=True)))
    turn = SimpleNamespace(**dict(zip("xyzw", se3.quaternion_xyzw(map_from_base), strict=True)))
    pose = SimpleNamespace(position=position, orientation=turn)
    return SimpleNamespace(
        header=SimpleNamespace(frame_id=frame, stamp=SimpleNamespace(sec=0, nanosec=stamp)),
        pose=SimpleNamespace(pose=pose, covariance=covariance.flatten()),
    )


def map_store_in(home, mode="atlanta", **parameters):
    settings = NodeSettings(**{k: str(v) if k in PATHS else v for k, v in parameters.items()})
    map_store = MapStore(load_mode(mode), settings, home, lambda: map_store.save_path)
    map_store.save_path = settings.save_path
    map_store.clear_save_path = lambda: setattr(map_store, "save_path", "")
    return map_store


class FilingNetwork(Network):
    """Its stations read and write maps in `home`, each as if in a process of its own."""

    def __init__(self, capture, home, mode="atlanta", faults=0.0, **parameters):
        self._home, self.parameters = home, parameters
        super().__init__(capture, faults, mode=mode)

    def idle(self, seconds):
        for _ in range(round(seconds / TICK)):
            super().idle(TICK)
            self.switcher.advance(self.now)
            self.runners["mapping"].grid.watch(self.now)
            if self.switcher.is_busy:
                # No simulated time passes while a file is written or read.
                wait(self.keeper._writing)
                self.runners["tracking"].loader.submit(int).result()

    def answer(self, outcome):
        while not outcome.done():
            self.idle(TICK)
        self.idle(0.5)
        return outcome.result()

    def start(self, name):
        mode, map_store = self.mode, map_store_in(self._home, self.mode.name, **self.parameters)
        if name == "mapping":
            runner = MappingRunner(mode, mode.settings(), self, map_store)
            self.keeper = keeper = MapSaver(runner, map_store)
            runner.rescue = lambda: keeper.save(is_asked=False).result()
            runner.discard = keeper.finish
            self.switcher, self.map_store = Switcher(runner, keeper, map_store), map_store
        elif name == "tracking":
            stored = map_store.unfinished() or map_store.given()
            runner = SwitchingRunner(mode, mode.settings(), self, 10**9, map_store, stored)
        else:
            runner = StageRunner(name, mode, mode.settings(), self)
        self.runners[name] = runner
