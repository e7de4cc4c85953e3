"""Runs one stage among others that may lag, vanish and return. It has no thread or clock."""

import secrets
from collections import Counter
from typing import Any, Protocol

from plumbline_slam.core.settings import Settings
from plumbline_slam.live.envelope import array_bytes
from plumbline_slam.live.map_store import Stored
from plumbline_slam.live.outbox import Outbox
from plumbline_slam.live.packets import (
    NO_INCARNATION,
    CaptureInfo,
    Heartbeat,
    Packet,
    Switch,
    SwitchReply,
)
from plumbline_slam.live.peers import Peers
from plumbline_slam.pipeline.messages import Message, RangeScan
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.pipeline.reuse import on_map
from plumbline_slam.pipeline.stages import ROUTES, Stage, route_of

LEADERS = {"structure": "tracking", "mapping": "tracking", "loop_closing": "mapping"}
"""The stage on whose state each one depends. A stage restarts when its leader does."""


class Host(Protocol):
    """The node that a stage runner runs in."""

    def send(self, item: Packet | Heartbeat) -> None: ...

    def warn(self, text: str) -> None: ...


class StageRunner:
    def __init__(
        self,
        name: str,
        mode: Mode,
        settings: Settings,
        host: Host,
        backlog_bytes: int | None = None,
        stored: Stored | None = None,
    ) -> None:
        """`backlog_bytes` bounds what is kept for a follower that has lost everything."""
        self.name = name
        self.stored = stored
        """The map that the stage works on. A change takes effect with `renew`."""
        self._mode, self._settings, self._host = mode, settings, host
        self._backlog_bytes = backlog_bytes
        self._peers = Peers()
        self._listener = next(
            (r.listener for r in ROUTES.values() if r.speaker == name and r.must_arrive), None
        )
        self.missed = 0
        """Number of frames that the structure stage sent and this one never received."""
        self._last_stamp = 0
        self.switch: Switch | None = None
        self.reply: SwitchReply | None = None
        """As in the heartbeat."""
        self._leader_localises = False
        self.renew()

    def renew(self, was_reset: bool = False) -> None:
        """Begin a new incarnation, with a newly built stage."""
        self.stage: Any = self._new_stage()
        self.incarnation = secrets.randbits(52) + 1  # Exact in any reader of JSON.
        self._was_reset = was_reset
        self._partners: dict[str, int] = {}
        """Incarnations of the stages that this one works with, by stage name."""
        self._taken: dict[str, int] = {}
        self._made: Counter[type] = Counter()
        self._scans = 0
        self._next_frame: tuple[int, int] = (NO_INCARNATION, 0)
        self.outbox: Outbox[tuple[Message, CaptureInfo]] = Outbox(self._backlog_bytes)
        self._update_heartbeat()

    @property
    def is_localising(self) -> bool:
        return self.stored.localize if self.stored else self._leader_localises

    def hear(self, item: Packet | Heartbeat, now: float) -> None:
        if isinstance(item, Heartbeat):
            self._hear_heartbeat(item, now)
        elif item.addressee == self.incarnation:
            self._hear_packet(item, now)
        self.send_due(now)

    def work(self, message: Message, capture: CaptureInfo, now: float) -> None:
        """Give the stage a message, and pass on its answers."""
        for answer in self.stage.handle(message):
            if route_of(answer).must_arrive:
                self.outbox.add((answer, capture), array_bytes(answer))
                self._scans += isinstance(answer, RangeScan)
            elif self._may_speak(now):
                self._send(self._made[type(answer)], answer, capture)
                self._made[type(answer)] += 1

    def send_due(self, now: float) -> None:
        if self._listener in self._partners and self._peers.living(self._listener, now):
            for number, (message, capture) in self.outbox.due(now):
                self._send(number, message, capture)

    def _new_stage(self) -> Stage:
        mode = self.stored.mode if self.stored else on_map(self._mode, None, self.is_localising)
        stage: Stage = getattr(mode, self.name)(self._settings)
        return stage

    def _may_speak(self, now: float) -> bool:
        return True

    def _send(self, number: int, message: Message, capture: CaptureInfo) -> None:
        addressee = self._partners.get(route_of(message).listener or "", NO_INCARNATION)
        self._host.send(Packet(self.incarnation, addressee, number, message, capture))

    def _hear_packet(self, packet: Packet, now: float) -> None:
        route = route_of(packet.message)
        speaker = route.speaker or ""
        if route.must_arrive:
            if (packet.sender, packet.number) != (
                self._partners.get(speaker),
                self._taken.get(speaker),
            ):
                return
            # Counted before the work: a message that makes the stage fail would fail again.
            self._taken[speaker] += 1
        elif speaker == "structure" and not self._is_next_frame(packet):
            return
        try:
            self.work(packet.message, packet.capture, now)
        finally:
            self.send_due(now)
            self._update_heartbeat(at_once=route.must_arrive)

    def _is_next_frame(self, packet: Packet) -> bool:
        if packet.message.stamp <= self._last_stamp:
            return False
        sender, expected = self._next_frame
        self.missed += packet.number - expected if sender == packet.sender else 0
        self._next_frame, self._last_stamp = (
            (packet.sender, packet.number + 1),
            packet.message.stamp,
        )
        return True

    def _hear_heartbeat(self, beat: Heartbeat, now: float) -> None:
        if beat.mode != self._mode.name or not self._peers.hear(beat, now):
            return
        is_leader = beat.stage == LEADERS.get(self.name)
        if not (is_leader or beat.follows == self.incarnation):
            return
        if beat.incarnation != self._partners.get(beat.stage):
            (self._follow if is_leader else self._welcome)(beat)
            self._partners[beat.stage], self._taken[beat.stage] = beat.incarnation, 0
            self._update_heartbeat(at_once=True)
        if beat.stage == self._listener:
            self.outbox.acknowledge(beat.taken_from(self.incarnation))
            if self.outbox.has_gap:
                self._host.warn(
                    f"{beat.stage} needs keyframes that are no longer kept, so a new map starts; "
                    "raise backlog_megabytes to keep more"
                )
                self.renew()
                self._update_heartbeat(at_once=True)
                return
        self._hear_partner(beat)

    def _hear_partner(self, beat: Heartbeat) -> None:
        """Each heartbeat of a stage that this incarnation works with."""

    def _follow(self, leader: Heartbeat) -> None:
        was_localising, self._leader_localises = self.is_localising, leader.is_localising
        # Messages sent before the leader was known were lost, and the stage may not repeat them.
        if leader.stage in self._partners or self._made or self.is_localising != was_localising:
            self.renew()

    def _welcome(self, follower: Heartbeat) -> None:
        if follower.stage == self._listener:
            self.outbox.rewind()

    def _update_heartbeat(self, at_once: bool = False) -> None:
        # One frozen object, so that another thread can send it while this one is busy.
        self.heartbeat = Heartbeat(
            stage=self.name,
            mode=self._mode.name,
            incarnation=self.incarnation,
            follows=self._partners.get(LEADERS.get(self.name, ""), NO_INCARNATION),
            was_reset=self._was_reset,
            made=self.outbox.made - self._scans,
            senders=tuple(self._partners[stage] for stage in self._taken),
            taken=tuple(self._taken.values()),
            last_stamp=self._last_stamp,
            has_map=self.stored is not None,
            is_localising=self.is_localising,
            switch=self.switch,
            reply=self.reply,
        )
        if at_once:
            self._host.send(self.heartbeat)
