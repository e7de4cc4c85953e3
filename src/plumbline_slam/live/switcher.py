"""Mapping's side of a switch: to localising, to mapping, or to another map, with no restart.

Mapping checks and saves, and then offers the switch in its heartbeat. Tracking prepares it while it
goes on with the old map, and makes it. The other stages follow tracking, as after a reset.
"""

import copy
import math
import secrets
from collections.abc import Callable, Generator
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files.results import digest_of
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.live.map_saver import MapSaver
from plumbline_slam.live.map_store import MapStore, Stored, map_file_named, newcomer_file
from plumbline_slam.live.mapping_runner import MappingRunner
from plumbline_slam.live.outbox import Outbox
from plumbline_slam.live.packets import Heartbeat, Switch
from plumbline_slam.live.save_note import read_note
from plumbline_slam.map.floor_frame import in_floor_frame
from plumbline_slam.pipeline.session_messages import MapFilePart

PART_BYTES = 2**18
"""Size of the parts in which a map goes to a tracking node that cannot read its file."""
MAX_SILENCE, MAX_STALL = 10.0, 120.0
"""Seconds after which a switch is given up: with no word from tracking, and with no progress."""
SEARCHING = "the robot is being looked for in it, and initialpose would help"
NEEDS_BOARD = "the map grows once the board is in view"
UNCHANGED = "nothing has changed"
UNCERTAIN = "if it has switched by now, the other nodes will follow it; else " + UNCHANGED

_Steps = Generator[None, None, str]


class Switcher:
    """Call it on the mapping thread. The futures give the text for the user, or an `InputError`."""

    def __init__(self, runner: MappingRunner, saver: MapSaver, map_store: MapStore) -> None:
        self._runner, self._saver, self._map_store = runner, saver, map_store
        self._running: tuple[_Steps, Future[str]] | None = None
        self._now = 0.0

    @property
    def is_busy(self) -> bool:
        return self._running is not None

    def set_mode(self, localize: bool, load_path: str = "") -> Future[str]:
        """Localise in, or extend, the map at `load_path`; if that is empty, the present one."""
        return self._start(self._set_mode(localize, load_path))

    def load(self, load_path: str) -> Future[str]:
        if not load_path:
            raise InputError("set the parameter load_path to the map's .npz file first")
        return self.set_mode(self._map_store.localize, load_path)

    def new_map(self) -> Future[str]:
        return self._start(self._new_map())

    def require_idle(self) -> None:
        if self.is_busy:
            raise InputError("a switch is under way; wait for its answer")

    def advance(self, now: float) -> None:
        if self._running is None:
            return
        self._now, (steps, outcome) = now, self._running
        try:
            next(steps)
            return
        except StopIteration as end:
            self._end()
            outcome.set_result(end.value)
        except Exception as error:
            self._end()
            outcome.set_exception(error)

    def close(self) -> None:
        if self._running is not None:
            self._running[1].set_exception(InputError("the node has stopped"))
            self._end()

    def _start(self, steps: _Steps) -> Future[str]:
        self.require_idle()
        self._running = steps, Future()
        return self._running[1]

    def _end(self) -> None:
        self._running, self._runner.is_muted = None, False
        self._runner.offer(None)

    def _set_mode(self, localize: bool, load_path: str) -> _Steps:
        runner, map_store = self._runner, self._map_store
        if not load_path and localize == map_store.localize:
            return f"already {self._state()}"
        path = map_file_named(load_path) if load_path else None
        if path is not None:
            self._check_loadable(path, localize)
        present = runner.stored
        saved, file, motion = yield from self._save(spared=path)
        path = path or file or (present.source if present else None)
        if path is None:
            raise InputError("there is no map to localise in yet: no keyframe has reached mapping")
        stored = map_store.open(path, localize)
        switch = self._switch_to(stored)
        if path == file or (not file and present and _has_frame_of(stored, present)):
            switch = replace(
                switch,
                map_from_previous=tuple(motion.ravel().tolist()),
                was_mapping=bool(file) and not runner.is_unjoined,
                has_given_grid=switch.has_given_grid and not file,
            )
        else:
            switch = _of_another_map(switch)
        yield from self._make(switch)
        search = "" if switch.map_from_previous else SEARCHING
        start = NEEDS_BOARD if stored.mode.follow_map and not localize else ""
        notes = saved, f"now {self._state()}", search, start, runner.grid.note
        return "; ".join(filter(None, notes))

    def _new_map(self) -> _Steps:
        saved, _, _ = yield from self._save()
        yield from self._make(_of_another_map(Switch(_new_number(), localize=False)))
        return "; ".join(filter(None, [saved, f"now {self._state()}"]))

    def _state(self) -> str:
        stored, map_store = self._runner.stored, self._map_store
        if stored and map_store.localize:
            return f"localising in {stored.source}"
        doing = f"extending {stored.source}" if stored else "making a new map"
        return f"{doing}, which is saved as {map_store.target}"

    def _check_loadable(self, path: Path, localize: bool) -> None:
        runner = self._runner
        self._map_store.open(path, localize)
        is_in_the_way = path == newcomer_file(self._map_store.target) and bool(runner.captures)
        if is_in_the_way and read_note(path).run != runner.heartbeat.follows:
            raise InputError(f"the present map may be saved as {path}; change save_path first")

    def _save(
        self, spared: Path | None = None
    ) -> Generator[None, None, tuple[str, Path | None, Array]]:
        """Save all that tracking has mapped so far.

        Gives what to tell the user, the file if this run is in it, and `saved_from_live`.
        """
        runner, made = self._runner, self._tracking().made
        yield from self._wait(
            lambda: runner.has_taken(made, self._now),
            lambda: (len(runner.captures), runner.outbox.acknowledged),
        )
        if not runner.captures:
            return "", None, np.eye(4)
        # Tracking is to stay in the frame of before the optimisation, which is then corrected once.
        runner.is_muted = True
        before = copy.deepcopy(runner.stage.snapshot(is_brief=True).keyframes)
        saving = self._saver.save(is_asked=False, spared=spared)
        motion = _correction(
            before, in_floor_frame(runner.stage.snapshot(is_brief=True))[0].keyframes
        )
        run = runner.heartbeat.follows
        yield from self._wait(saving.done, lambda: self._now)
        try:
            saved = saving.result()
        except InputError as error:
            raise InputError(f"the map cannot be saved, so {UNCHANGED}: {error}") from error
        files = (path for path in self._map_store.resumable if read_note(path).run == run)
        return saved, next(files, None), motion

    def _switch_to(self, stored: Stored) -> Switch:
        """As if it were the same map."""
        earlier = self._map_store.switch or Switch(0, False)
        return Switch(
            _new_number(),
            stored.localize,
            str(stored.source),
            digest_of(stored.source),
            math.ceil(stored.source.stat().st_size / PART_BYTES),
            earlier.loaded_by,
            earlier.loaded,
            earlier.has_given_grid,
        )

    def _make(self, switch: Switch) -> Generator[None, None, None]:
        runner, parts = self._runner, Outbox[int]()
        for index in range(switch.parts):
            parts.add(index)

        def is_made() -> bool:
            tracking = runner.tracking(self._now)
            if tracking and (reply := tracking.reply) and reply.number == switch.number:
                if reply.refusal:
                    raise InputError(
                        f"tracking cannot use the map, so {UNCHANGED}: {reply.refusal}"
                    )
                parts.acknowledge(reply.parts)
                for index, _ in parts.due(self._now):
                    runner.send_part(_part(switch, index))
            return self._map_store.switch == switch

        runner.offer(switch)
        yield from self._wait(is_made, lambda: parts.acknowledged, UNCERTAIN)

    def _tracking(self) -> Heartbeat:
        tracking = self._runner.tracking(self._now)
        if tracking is None:
            raise InputError(f"the tracking node is silent, so {UNCHANGED}")
        return tracking

    def _wait(
        self, is_done: Callable[[], bool], progress: Callable[[], object], outcome: str = UNCHANGED
    ) -> Generator[None, None, None]:
        runner, run = self._runner, self._runner.heartbeat.follows
        state, heard_at, moved_at = progress(), self._now, self._now
        while True:
            is_same_run = runner.heartbeat.follows == run
            # A switch that is made ends the run too, and only then is there an offer.
            if (is_same_run or outcome == UNCERTAIN) and is_done():
                return
            if not is_same_run:
                raise InputError("tracking was reset or restarted meanwhile, so there is no switch")
            heard_at = self._now if runner.tracking(self._now) else heard_at
            state, moved_at = progress(), moved_at if progress() == state else self._now
            if self._now - heard_at > MAX_SILENCE or self._now - moved_at > MAX_STALL:
                raise InputError(f"tracking has stopped answering; {outcome}")
            yield


def _new_number() -> int:
    return secrets.randbits(52) + 1


def _of_another_map(switch: Switch) -> Switch:
    return replace(switch, loaded_by=switch.number, loaded=switch.file, has_given_grid=False)


def _correction(before: Trajectory, after: Trajectory) -> Array:
    """`after_from_before` at the newest keyframe that both have."""
    shared = np.flatnonzero(np.isin(before.stamps, after.stamps))
    if not len(shared):
        return np.eye(4)
    row = np.flatnonzero(after.stamps == before.stamps[shared[-1]])[-1]
    motion: Array = after.poses[row] @ se3.invert(before.poses[shared[-1]])
    return motion


def _has_frame_of(stored: Stored, present: Stored) -> bool:
    """Whether it is the same map, or one that extends it."""
    poses = present.map.keyframes.poses
    return np.array_equal(stored.map.keyframes.poses[: len(poses)], poses)


def _part(switch: Switch, index: int) -> MapFilePart:
    try:
        data = np.fromfile(switch.file, np.uint8, PART_BYTES, offset=index * PART_BYTES)
    except OSError as error:
        raise InputError(f"cannot read {switch.file} any more, so {UNCHANGED}") from error
    return MapFilePart(0, switch.number, index, data)
