"""The station that owns the map: catching up after a restart, and briefing a new loop closer."""

import copy
import math
from collections.abc import Callable

from plumbline_slam.errors import InputError
from plumbline_slam.live.outbox import Outbox
from plumbline_slam.live.parcels import Capture, Heartbeat
from plumbline_slam.live.shelf import Shelf
from plumbline_slam.live.station import Host, Station
from plumbline_slam.maps.slam_map import Map
from plumbline_slam.pipeline.fixes import Anchor
from plumbline_slam.pipeline.messages import Message
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.pipeline.stages import ROUTES
from plumbline_slam.settings import Settings

CARRIED = (
    "the camera was found far from where it should have been, as if carried, so this run is no "
    "longer added to the stored map; restart the nodes to go on extending it"
)


class MappingStation(Station):
    def __init__(
        self, mode: Mode, settings: Settings, host: Host, shelf: Shelf | None = None
    ) -> None:
        """With a shelf, each life takes from it the stored map that tracking works on."""
        self.rescue: Callable[[], None] = lambda: None
        """Called before a map is given up that the user did not ask to reset."""
        self.discard: Callable[[], None] = lambda: None
        """Called before one is given up that the user did."""
        self._shelf = shelf
        super().__init__("mapping", mode, settings, host, stored=shelf.given() if shelf else None)

    def renew(self, was_reset: bool = False) -> None:
        super().renew(was_reset)
        self.captures: list[Capture] = []
        """Of each keyframe."""
        self.changes = 0
        self._searched = 0
        self._backlog = 0
        """How many keyframes there were when this life joined, until it has caught up."""
        self._first_anchored = math.inf
        """The lowest id of a keyframe that tracking has placed in the stored map."""

    @property
    def is_unjoined(self) -> bool:
        """Whether this run has keyframes that are not tied to its stored map."""
        if self.stored is None or not self.captures:
            return False
        return len(self.captures) <= self._first_anchored or self.stage.torn_at is not None

    def work(self, message: Message, capture: Capture, now: float) -> None:
        if isinstance(message, Anchor):
            if self.stored is None:
                return
            # The others only refine the join, and keep coming while the robot stands still.
            self.changes += message.keyframe < self._first_anchored
            if message.is_torn and self.stage.torn_at is None:
                self._host.warn(CARRIED)
            self._first_anchored = min(self._first_anchored, message.keyframe)
        else:
            if ROUTES[type(message)].speaker == "tracking":
                self.captures.append(capture)
            self.changes += 1
        super().work(message, capture, now)

    def lasting_snapshot(self, is_own: bool = False) -> Map:
        """A whole one for another thread. The stage's may share arrays that it goes on changing."""
        snapshot: Map = self.stage.own_snapshot() if is_own else self.stage.snapshot()
        stored = self.stored.map if self.stored else None
        lasting = self._mode.lasting(snapshot, stored)
        return lasting if lasting is stored else copy.deepcopy(lasting)

    def is_catching_up(self, now: float) -> bool:
        """Whether the map still lacks keyframes or loops that an earlier life had."""
        waits_for_loops = self._peers.living("loop_closing", now) is not None
        if (self.outbox.acknowledged if waits_for_loops else len(self.captures)) >= self._backlog:
            self._backlog = 0
        return self._backlog > 0

    def _may_speak(self, now: float) -> bool:
        # A local map without those loops would take tracking back to where it had drifted.
        return not self.is_catching_up(now)

    def _follow(self, leader: Heartbeat) -> None:
        if leader.was_reset and leader.stage in self._partners:
            self.discard()
        elif self.captures:
            self.rescue()
        before = self.stored
        if self._shelf is not None:
            try:
                self.stored = self._shelf.under(leader)
            except InputError as error:
                self._host.warn(f"mapping cannot load the map that tracking works on: {error}")
        if self.stored is before:
            super()._follow(leader)
        else:
            self.renew()
        self._backlog = leader.made

    def _welcome(self, follower: Heartbeat) -> None:
        self._searched = max(self._searched, self.outbox.acknowledged)
        self.outbox = Outbox()
        for place, capture in zip(self.stage.recap(self._searched), self.captures, strict=False):
            self.outbox.add((place, capture))
