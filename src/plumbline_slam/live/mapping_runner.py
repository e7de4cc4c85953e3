"""The mapping stage's runner: catching up after a restart, and updating a new loop closer."""

import copy
from collections.abc import Callable

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.core.settings import Settings
from plumbline_slam.live.map_store import MapStore
from plumbline_slam.live.outbox import Outbox
from plumbline_slam.live.packets import NO_CAPTURE, CaptureInfo, Heartbeat, Switch
from plumbline_slam.live.served_grid import ServedGrid
from plumbline_slam.live.stage_runner import Host, StageRunner
from plumbline_slam.map.slam_map import Map
from plumbline_slam.pipeline.messages import KeyframeMessage, Message
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.pipeline.session_messages import (
    InterSessionConstraint,
    MapFilePart,
    SessionStart,
)

CARRIED = (
    "the images contradicted the odometry, as if the robot was carried or stuck; until it has "
    "driven through a mapped place, its pose is not known, and what it sees is kept apart"
)
KIDNAPPED = (
    "the camera was found far from where it should have been, as if carried, so this run is no "
    "longer added to the stored map; restart the nodes to go on extending it"
)


class MappingRunner(StageRunner):
    def __init__(
        self, mode: Mode, settings: Settings, host: Host, map_store: MapStore | None = None
    ) -> None:
        """With a map store, each incarnation loads from it the map that tracking works on."""
        self.rescue: Callable[[], None] = lambda: None
        """Called before a map is dropped without a reset by the user."""
        self.discard: Callable[[], None] = lambda: None
        """Called before a map is dropped on a reset or a switch by the user."""
        self.is_muted = False
        """Whether tracking gets no corrections."""
        self.grid = ServedGrid(map_store)
        self._map_store = map_store
        super().__init__(
            "mapping", mode, settings, host, stored=map_store.given() if map_store else None
        )
        self.grid.read(self.stored)
        if self.grid.fault and map_store and map_store.settings.grid_file:
            raise InputError(self.grid.fault)

    def renew(self, was_reset: bool = False) -> None:
        self.switch = None
        super().renew(was_reset)
        self.captures: list[CaptureInfo] = []
        """One for each keyframe, and for each session's start."""
        self.changes = 0
        self._searched = 0
        self._backlog = 0
        """Number of keyframes that tracking had when this incarnation began; 0 once caught up."""
        self._stamps: list[int] = []
        """The stamps of `captures`."""

    @property
    def is_unjoined(self) -> bool:
        """Whether this run has keyframes, and none is connected to its stored map."""
        return self.stored is not None and bool(self.captures) and not self.stage.has_joined

    def captures_at(self, stamps: Array) -> list[CaptureInfo]:
        """The captures of this run's keyframes at `stamps`."""
        latest = np.searchsorted(self._stamps, stamps, "right") - 1
        return [self.captures[k] for k in latest[latest >= 0]]

    def work(self, message: Message, capture: CaptureInfo, now: float) -> None:
        if isinstance(message, InterSessionConstraint):
            if message.is_kidnapped and self.stage.kidnapped_at is None:
                self._host.warn(KIDNAPPED)
            was_joined = self.stage.is_joined
            super().work(message, capture, now)
            # Later constraints only refine the join, and keep coming while the robot stands still.
            self.changes += self.stage.is_joined != was_joined
            return
        if isinstance(message, SessionStart):
            self._host.warn(CARRIED)
        if isinstance(message, KeyframeMessage):
            self.captures.append(capture)
            self._stamps.append(message.stamp)
        self.changes += 1
        super().work(message, capture, now)

    def lasting_snapshot(self) -> Map:
        """A full snapshot for another thread. The stage's own may share live arrays."""
        return self._lasting(self.stage.snapshot())

    def lasting_maps(self) -> tuple[Map, list[Map]]:
        """As `lasting_snapshot`, with the unjoined submaps: at least one if `is_unjoined`."""
        atlas = self.stage.atlas()
        return self._lasting(atlas.main.map), copy.deepcopy(atlas.unjoined())

    def _lasting(self, snapshot: Map) -> Map:
        return snapshot if self.stored and snapshot is self.stored.map else copy.deepcopy(snapshot)

    def is_catching_up(self, now: float) -> bool:
        """Whether the map still lacks keyframes or loops that an earlier incarnation had."""
        if self.has_taken(self._backlog, now):
            self._backlog = 0
        return self._backlog > 0

    def has_taken(self, keyframes: int, now: float) -> bool:
        """Whether the map has this many of tracking's keyframes, with their loops."""
        waits_for_loops = self._peers.living("loop_closing", now) is not None
        return (self.outbox.acknowledged if waits_for_loops else len(self.captures)) >= keyframes

    def tracking(self, now: float) -> Heartbeat | None:
        return self._peers.living("tracking", now)

    def offer(self, switch: Switch | None) -> None:
        self.switch = switch
        self._update_heartbeat(at_once=True)

    def send_part(self, part: MapFilePart) -> None:
        self._send(part.index, part, NO_CAPTURE)

    def _may_speak(self, now: float) -> bool:
        # A local map without those loops would take tracking back to where it had drifted.
        return not (self.is_muted or self.is_catching_up(now))

    def _follow(self, leader: Heartbeat) -> None:
        map_store, self._leader_localises = self._map_store, leader.is_localising
        has_switched = map_store and leader.switch not in (None, map_store.switch)
        if (leader.was_reset or has_switched) and leader.stage in self._partners:
            self.discard()
        elif self.captures:
            self.rescue()
        before = self.stored
        if map_store is not None:
            map_store.follow(leader.switch)
            try:
                self.stored = map_store.under(leader)
            except InputError as error:
                self._host.warn(f"mapping cannot load the map that tracking works on: {error}")
        if self.stored is before:
            super()._follow(leader)
        else:
            self.renew()
        self._backlog = leader.made
        self.grid.read(self.stored, leader.incarnation)

    def _welcome(self, follower: Heartbeat) -> None:
        self._searched = max(self._searched, self.outbox.acknowledged)
        self.outbox = Outbox()
        for query, capture in zip(self.stage.recap(self._searched), self.captures, strict=False):
            self.outbox.add((query, capture))
