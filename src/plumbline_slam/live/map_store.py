"""Which stored map a node starts from, and where it saves."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from plumbline_slam.core.errors import InputError
from plumbline_slam.live.packets import Heartbeat, Switch
from plumbline_slam.live.save_note import read_note
from plumbline_slam.live.settings import NodeSettings
from plumbline_slam.map.file.format import load_map
from plumbline_slam.map.grid.edits import EditedGrid, edits_beside, edits_in
from plumbline_slam.map.slam_map import Map
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.pipeline.reuse import check_map, on_map

USUAL_NAME = "map.npz"


@dataclass(frozen=True, eq=False)
class Stored:
    """A map from a file, with the mode whose stages localise in it or extend it."""

    map: Map
    source: Path
    mode: Mode
    localize: bool = False
    digest: str = ""
    """Only of a map that came from another host, where `source` is: that file's SHA-256."""


class MapStore:
    """Opens stored maps. The stages of one node share it, so that a map is in memory once."""

    def __init__(
        self, mode: Mode, settings: NodeSettings, home: Path, save_path: Callable[[], str]
    ) -> None:
        """`home` is the node's own folder, and `save_path` gives that parameter as it is now."""
        if settings.localize and not settings.map:
            raise InputError("localize needs a stored map; name its .npz file with `map`")
        if settings.grid_file and not settings.map:
            raise InputError("grid_file is a stored map's grid; name its .npz file with `map`")
        self.clear_save_path: Callable[[], None] = lambda: None
        self.switch: Switch | None = None
        """The last one that mapping has followed."""
        self._mode, self._save_path = mode, save_path
        self.settings, self.home = settings, home
        self._named_file = map_file_named(settings.map) if settings.map else None
        self._latest: tuple[tuple[Path, int, int], Stored] | None = None

    @property
    def localize(self) -> bool:
        return (self.switch or self.settings).localize

    @property
    def given_file(self) -> Path | None:
        """The file that the user named last: by the parameter `map`, or in a switch."""
        if self.switch and self.switch.loaded_by:
            return Path(self.switch.loaded) if self.switch.loaded else None
        return self._named_file

    def follow(self, switch: Switch | None) -> None:
        # Another map is not to be saved under this one's name.
        if switch and switch.loaded_by != (self.switch.loaded_by if self.switch else 0):
            self.clear_save_path()
        self.switch = switch

    @property
    def target(self) -> Path:
        """The file that is saved."""
        if not (named := self._save_path()):
            return self.given_file or _real(self.home / USUAL_NAME)
        path = _real(named)
        if path.is_dir():
            return path / USUAL_NAME
        return path if path.suffix.lower() == ".npz" else path.with_name(f"{path.name}.npz")

    @property
    def resumable(self) -> tuple[Path, Path]:
        """The files in which a run may have left its whole map."""
        return self.target, newcomer_file(self.target)

    def given(self) -> Stored | None:
        """The map of the last switch, or else of the parameter `map`, as its file is now."""
        file = self.switch.file if self.switch else self.given_file
        return self.open(Path(file), self.localize) if file else None

    def unfinished(self) -> Stored | None:
        """The last save of a run like this one that did not shut down, if it is to be resumed."""
        if self.localize or self.switch or not self.settings.resume:
            return None
        notes = {path: read_note(path) for path in self.resumable}
        given = str(self.given_file or "")
        paths = [
            path for path, note in notes.items() if note.given == given and not note.is_finished
        ]
        return self.open(max(paths, key=os.path.getmtime)) if paths else None

    def under(self, tracking: Heartbeat) -> Stored | None:
        """The stored map to which this incarnation of tracking adds its keyframes."""
        if not tracking.has_map:
            return self.given()
        for note in map(read_note, self.resumable):
            # The file has these keyframes already, and tracking is about to send them all again.
            if note.run == tracking.incarnation and note.base:
                return self.open(Path(note.base))
        return self.unfinished() or self.given() or self.open(self.target)

    @property
    def named_grid(self) -> Path | None:
        """The parameter `grid_file`, until a switch has saved or left the map that it is for."""
        is_valid = self.settings.grid_file and (self.switch is None or self.switch.has_given_grid)
        return _real(self.settings.grid_file) if is_valid else None

    def edits(self, stored: Stored, run: int) -> EditedGrid | None:
        """The edited grid of `stored`, if any. A save of the run that extends it has the edits."""
        for path in self.resumable if run and not stored.localize else ():
            if read_note(path).run == run:
                return edits_beside(path, load_map(path))
        if named := self.named_grid:
            return edits_in(named, stored.map, is_extended=not stored.localize)
        return edits_beside(stored.source, stored.map)

    def open(self, path: Path, localize: bool = False) -> Stored:
        """From any thread."""
        try:
            status = path.stat()
        except OSError as error:
            raise InputError(f"cannot read the map {path}: {error.strerror}") from error
        version, latest = (path, status.st_ino, status.st_mtime_ns), self._latest
        if latest is None or latest[0] != version:
            slam_map = load_map(path)
            check_map(self._mode, slam_map, str(path))
            latest = version, Stored(slam_map, path, on_map(self._mode, slam_map, preload=True))
        stored = self.for_mode(latest[1], localize)
        self._latest = version, stored
        return stored

    def for_mode(self, stored: Stored, localize: bool) -> Stored:
        if stored.localize == localize:
            return stored
        mode = on_map(self._mode, stored.map, localize, preload=True)
        return replace(stored, mode=mode, localize=localize)


def newcomer_file(target: Path) -> Path:
    """Where a new map is saved while it is much smaller than the one at `target`."""
    return target.with_suffix(".new.npz")


def map_file_named(name: str) -> Path:
    path = _real(name)
    if path.suffix.lower() in (".yaml", ".pgm"):
        raise InputError(f"{name} is only a grid; name the .npz file beside it")
    return path / USUAL_NAME if path.is_dir() else path


def _real(name: str | Path) -> Path:
    """Resolve symlinks, so that two names of one file are equal and a save replaces no link."""
    try:
        path = Path(name).expanduser().resolve()
        path.is_dir()  # Fails below a closed folder, and for a name that is too long.
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"cannot use the path {name}: {error}") from error
    return path
