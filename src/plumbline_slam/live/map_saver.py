"""Writing a running map to disk: when asked, on a timer and at the end."""

import math
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count, islice, takewhile
from pathlib import Path

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files import Keep, ResultSet, result_set
from plumbline_slam.live.map_store import MapStore, Stored, newcomer_file
from plumbline_slam.live.mapping_runner import MappingRunner
from plumbline_slam.live.save_note import SaveNote, drop_note, read_note, write_note
from plumbline_slam.map.file.format import load_map, save_map, unjoined_name
from plumbline_slam.map.floor_frame import in_floor_frame
from plumbline_slam.map.grid.file import claim_grid, save_grid
from plumbline_slam.map.slam_map import UNKNOWN, Map, OccupancyGrid

SAVING_SHARE = 0.1
"""Maximum fraction of the time spent on timed saves, so a large map is saved less often."""
MIN_SHARE = 0.75
"""Fraction of an existing map's keyframes and area that a new one needs to replace it unasked."""


@dataclass(frozen=True)
class _Save:
    """A snapshot for the writer thread. Shares nothing that mapping changes."""

    path: Path
    slam_map: Map
    apart: list[Map]
    note: SaveNote
    stored: Stored | None
    is_unjoined: bool
    is_asked: bool
    grid: OccupancyGrid
    """With the user's edits."""
    spared: Path | None = None


class MapSaver:
    """Saves the map. A run overwrites its own earlier saves.

    Another map of the same name is kept as a copy, or keeps the name while it is much larger. Call
    this on the mapping thread: the snapshot is taken there and written on another thread. The
    futures and `close` return the text for the user.
    """

    def __init__(self, runner: MappingRunner, map_store: MapStore) -> None:
        self._runner, self._map_store = runner, map_store
        self._writer = ThreadPoolExecutor(1, "map writer")
        self._writing: list[Future[str]] = []
        self._saved = runner.incarnation, 0
        """Incarnation and change count at the last save."""
        self._changed_at = math.inf
        self._snapshot_seconds = self._writing_seconds = 0.0
        self._written: set[Path] = set()

    def save(self, is_asked: bool = True, spared: Path | None = None) -> Future[str]:
        """Optimise the whole map and save it, or copy one that is only localised in.

        With `is_asked`, even a larger map is replaced. Another map at `spared` never is.
        """
        if self._runner.is_localising:
            return self._start(self._copy())
        return self._start(replace(self._take(is_optimised=True, is_asked=is_asked), spared=spared))

    def save_if_due(self, now: float) -> Future[str] | None:
        """Save the map as it stands, once a change has waited for `save_period`."""
        runner, period = self._runner, self._map_store.settings.save_period
        if not (period and runner.captures) or self._saved == (runner.incarnation, runner.changes):
            self._changed_at = math.inf
            return None
        self._changed_at = min(self._changed_at, now)
        cost = self._snapshot_seconds + self._writing_seconds
        is_busy = runner.is_catching_up(now) or not all(each.done() for each in self._writing)
        if is_busy or now - self._changed_at < max(period, cost / SAVING_SHARE):
            return None
        self._changed_at = math.inf
        return self._start(self._take(is_optimised=False))

    def finish(self) -> None:
        """Mark the saves as finished, so that no later run resumes them."""
        wait(self._writing)
        if self._map_store.localize:
            return
        # A run that was never joined has left the file that it resumed as it was.
        resumed = {self._runner.stored.source} if self._runner.stored else set()
        for path in self._written | (set(self._map_store.resumable) & resumed):
            if not (note := read_note(path)).is_finished:
                write_note(path, note.model_copy(update={"is_finished": True}))
        self._written.clear()

    def close(self) -> str:
        """The last save, on this thread, since Python starts no other while it exits."""
        self._writer.shutdown()
        outcome = ""
        if self._map_store.settings.save_at_shutdown and self._runner.captures:
            outcome = self._write_somewhere(self._take(is_optimised=True))
        self.finish()
        return outcome

    def _take(self, is_optimised: bool, is_asked: bool = False) -> _Save:
        runner, map_store, start = self._runner, self._map_store, time.monotonic()
        if not runner.captures:
            raise InputError("there is no map to save: no keyframe has reached mapping")
        if is_optimised:
            runner.stage.optimise()
            runner.changes += 1
            start = time.monotonic()
        stored, is_unjoined = runner.stored, runner.is_unjoined
        whole, parts = runner.lasting_maps()
        snapshot, *apart = (in_floor_frame(each)[0] for each in (whole, *parts))
        note = SaveNote(
            run=runner.heartbeat.follows or runner.incarnation,
            keyframes=len(runner.captures),
            given=str(map_store.given_file or ""),
            is_finished=False,
        )
        self._saved = runner.incarnation, runner.changes
        self._snapshot_seconds = time.monotonic() - start
        grid = runner.grid.of(snapshot)
        return _Save(map_store.target, snapshot, apart, note, stored, is_unjoined, is_asked, grid)

    def _copy(self) -> _Save:
        runner, path = self._runner, self._map_store.target
        if runner.stored is None or path == runner.stored.source:
            raise InputError(
                "there is nothing to save: localize leaves the map as it is; for a copy, set "
                "save_path to another name"
            )
        note, slam_map = SaveNote(run=runner.incarnation), runner.stored.map
        return _Save(path, slam_map, [], note, None, False, True, runner.grid.of(slam_map))

    def _start(self, save: _Save) -> Future[str]:
        # One thread does them in order, so the last is done only when all are.
        self._writing = [self._writer.submit(self._write, save)]
        return self._writing[0]

    def _write_somewhere(self, save: _Save) -> str:
        """The last save: if the target cannot be written, try the node's own folder."""
        try:
            return self._write(save)
        except _OutdatedError as error:
            return str(error)
        except InputError as error:
            spare = self._map_store.home / save.path.name
            return f"{error}; instead, {self._write(replace(save, path=spare))}"

    def _write(self, save: _Save) -> str:
        start = time.monotonic()
        try:
            outcomes = self._write_apart(save)
            if not save.is_unjoined:
                outcomes.insert(0, self._write_whole(save))
        except InputError:
            self._saved = 0, 0
            raise
        self._writing_seconds = time.monotonic() - start
        return "; ".join(outcomes)

    def _write_apart(self, save: _Save) -> list[str]:
        return [
            "what is not tied to the map is apart: "
            + self._replace(replace(save, path=path, slam_map=part, stored=None, grid=part.grid))
            for part, path in zip(save.apart, _unjoined_files(save.path), strict=False)
        ]

    def _write_whole(self, save: _Save) -> str:
        stored, newcomer = save.stored, newcomer_file(save.path)
        path = save.path if _may_take_name(save) else newcomer
        is_own = read_note(path).run == save.note.run
        adds_nothing = stored and len(save.slam_map.keyframes) == len(stored.map.keyframes)
        if stored and adds_nothing and stored.source == path and not is_own:
            outcome = f"this run adds no new place, so {path} stays as it is"
        else:
            outcome = self._replace(replace(save, path=path))
        for joined in takewhile(
            Path.exists, islice(_unjoined_files(save.path), len(save.apart), None)
        ):
            _withdraw(joined, save.note)
        if path == newcomer:
            reason = "is to be loaded" if save.path == save.spared else "is a much larger map"
            return f"{save.path} {reason}, so it keeps its name: {outcome}"
        _withdraw(newcomer, save.note)
        return outcome

    def _replace(self, save: _Save) -> str:
        path, earlier = save.path, read_note(save.path)
        is_own = earlier.run == save.note.run
        if is_own and earlier.keyframes > save.note.keyframes:
            raise _OutdatedError(f"mapping has yet to catch up with {path}, so that stays as it is")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot make the folder {path.parent}: {error.strerror}; change save_path"
            ) from error
        with result_set(path) as results:
            map_file, grid_file = _claim(results, path, Keep.IF_EDITED if is_own else Keep.ALWAYS)
            save_map(map_file, save.slam_map)
            save_grid(grid_file, save.grid)
        base = earlier.base if is_own else ""
        if save.stored and not is_own:
            source, kept = save.stored.source, results.kept.get(path.name)
            base = str(path.with_name(kept) if kept and source == path else source)
        write_note(path, save.note.model_copy(update={"base": base}))
        self._written.add(path)
        aside = "".join(f"; {note}" for note in results.notes)
        return f"saved {len(save.slam_map.keyframes)} keyframes as {path}, with its grid{aside}"


class _OutdatedError(InputError):
    """The file holds more of this run than mapping does."""


def _claim(results: ResultSet, path: Path, keep: Keep) -> tuple[Path, Path]:
    """Scratch paths for a map and its grid."""
    map_file = results.claim(path.name, keep=keep)
    return map_file, claim_grid(results, path.with_suffix(".yaml").name, source=path.name)


def _withdraw(path: Path, saved: SaveNote) -> None:
    """Remove this run's earlier save under another name, now that a later one holds all of it."""
    note = read_note(path)
    if note.run == saved.run and note.keyframes <= saved.keyframes:
        with suppress(InputError, OSError):
            with result_set(path) as results:
                _claim(results, path, Keep.IF_EDITED)
            drop_note(path)


def _may_take_name(save: _Save) -> bool:
    """Whether the target is this run's own save, its base map, no map, or not much larger."""
    extends = save.stored is not None and save.stored.source == save.path
    if save.is_asked or extends or read_note(save.path).run == save.note.run:
        return True
    if save.path == save.spared:
        return False
    try:
        earlier = _extent_of_file(save.path, save.path.stat().st_ctime_ns)
    except (InputError, OSError):
        return True
    return bool((_extent(save.slam_map) >= MIN_SHARE * earlier).all())


@lru_cache(1)
def _extent_of_file(path: Path, _version: int) -> Array:
    return _extent(load_map(path))


def _extent(slam_map: Map) -> Array:
    """The number of keyframes, and the grid's known area in square metres."""
    grid = slam_map.grid
    return np.array([len(slam_map.keyframes), (grid.cells != UNKNOWN).sum() * grid.resolution**2])


def _unjoined_files(path: Path) -> Iterator[Path]:
    return (path.with_suffix(f".{unjoined_name(rank)}") for rank in count())
