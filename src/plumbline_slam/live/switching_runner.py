"""Tracking's side of a switch: fetching and loading the map while the poses go on."""

import tempfile
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files.results import digest_of
from plumbline_slam.core.settings import Settings
from plumbline_slam.live.handover import Handover
from plumbline_slam.live.map_store import MapStore, Stored
from plumbline_slam.live.packets import CaptureInfo, Heartbeat, Switch, SwitchReply
from plumbline_slam.live.stage_runner import Host
from plumbline_slam.live.tracking_runner import TrackingRunner
from plumbline_slam.pipeline.messages import Message
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.pipeline.reuse import on_map
from plumbline_slam.pipeline.session_messages import MapFilePart
from plumbline_slam.pipeline.stages import Stage

_Prepared = tuple[Stored | None, Stage]


class SwitchingRunner(TrackingRunner):
    def __init__(
        self,
        mode: Mode,
        settings: Settings,
        host: Host,
        backlog_bytes: int,
        map_store: MapStore,
        stored: Stored | None,
    ) -> None:
        self.on_another_map = lambda: None
        """Called after a switch over which the pose does not carry."""
        self.loader: Executor = ThreadPoolExecutor(1, "map loader")
        self._map_store = map_store
        self._offered: Switch | None = None
        self._loading: Future[_Prepared | None] | None = None
        self._download: IO[bytes] | None = None
        self._next_stage: Stage | None = None
        self._carried_at: CaptureInfo | None = None
        super().__init__("tracking", mode, settings, host, backlog_bytes, stored)

    def given(self) -> Stored | None:
        """The map in which a reset searches: its file as it is now, if that is on this host."""
        if self.switch is None:
            return self._map_store.given()
        if self.stored is None or self.stored.digest:
            return self.stored
        return self._map_store.open(self.stored.source, self.stored.localize)

    def work(self, message: Message, capture: CaptureInfo, now: float) -> None:
        if isinstance(message, MapFilePart):
            self._receive(message)
        else:
            self._carried_at = capture
            super().work(message, capture, now)

    def close(self) -> None:
        self.loader.shutdown()
        self._consider(None)

    def _new_stage(self) -> Stage:
        stage, self._next_stage = self._next_stage, None
        return stage or super()._new_stage()

    def _welcome(self, follower: Heartbeat) -> None:
        super()._welcome(follower)
        # It was lost if it was made before mapping had followed.
        constraint = self.stage.constraint if isinstance(self.stage, Handover) else None
        if follower.stage == "mapping" and constraint and self._carried_at:
            self._partners["mapping"] = follower.incarnation
            self._send(0, constraint, self._carried_at)

    def _hear_partner(self, beat: Heartbeat) -> None:
        if beat.stage != "mapping":
            return
        if beat.switch != self._offered:
            self._consider(beat.switch)
        switch, loading = self._offered, self._loading
        if switch is None or loading is None or not loading.done():
            return
        self._loading = None
        try:
            prepared = loading.result()
            if prepared is None:
                self._download = tempfile.NamedTemporaryFile(suffix=".npz")  # noqa: SIM115
                self._answer(SwitchReply(switch.number))
        except Exception as error:
            self._answer(SwitchReply(switch.number, refusal=str(error) or repr(error)))
            return
        if prepared is not None:
            self._make(switch, *prepared)

    def _consider(self, switch: Switch | None) -> None:
        if self._download is not None:
            self._download.close()
        self._offered, self._download, self.reply = switch, None, None
        self._loading = None
        if switch is not None:
            self._loading = self.loader.submit(self._prepare, switch, self.stored, None)

    def _answer(self, reply: SwitchReply) -> None:
        self.reply = reply
        self._update_heartbeat(at_once=True)

    def _receive(self, part: MapFilePart) -> None:
        switch, reply, download = self._offered, self.reply, self._download
        if not (switch and reply and download) or reply.parts == switch.parts or reply.refusal:
            return
        if (part.switch, part.index) != (reply.number, reply.parts):
            return
        try:
            download.write(part.data.tobytes())
            download.flush()
        except OSError as error:
            self._answer(replace(reply, refusal=f"cannot write {download.name}: {error.strerror}"))
            return
        self._answer(replace(reply, parts=reply.parts + 1))
        if reply.parts + 1 == switch.parts:
            self._loading = self.loader.submit(self._prepare, switch, None, Path(download.name))

    def _prepare(
        self, switch: Switch, present: Stored | None, copy: Path | None
    ) -> _Prepared | None:
        """On the loader's thread. None if this host does not have the map."""
        map_store, file = self._map_store, Path(switch.file)
        if not switch.file:
            return None, on_map(self._mode).tracking(self._settings)
        if copy is not None:
            if digest_of(copy) != switch.digest:
                raise InputError(f"{file} changed while it was sent")
            stored = replace(map_store.open(copy, switch.localize), digest=switch.digest)
        elif digest_of(file) == switch.digest:
            stored = map_store.open(file, switch.localize)
        elif present and present.digest == switch.digest:
            stored = map_store.for_mode(present, switch.localize)
        else:
            return None
        stored = replace(stored, source=file)
        return stored, stored.mode.tracking(self._settings)

    def _make(self, switch: Switch, stored: Stored | None, stage: Stage) -> None:
        if stored and switch.map_from_previous:
            motion = np.reshape(switch.map_from_previous, (4, 4))
            rebuild = lambda: stored.mode.tracking(self._settings)  # noqa: E731
            stage = Handover(self.stage, stage, rebuild, motion, switch.was_mapping)
        offset, self.stored, self.switch = self.odometry_offset, stored, switch
        self._consider(None)
        self._next_stage = stage
        self.renew()
        self.odometry_offset = offset
        if not switch.map_from_previous:
            self.on_another_map()
        self._update_heartbeat(at_once=True)
