"""Which stored map a node starts from, and where it saves."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from plumbline_slam.core.errors import InputError
from plumbline_slam.live.packets import Heartbeat
from plumbline_slam.live.save_note import read_note
from plumbline_slam.live.settings import NodeSettings
from plumbline_slam.map.file.format import load_map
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


class MapStore:
    """Opens stored maps. The stages of one node share it, so that a map is in memory once."""

    def __init__(
        self, mode: Mode, settings: NodeSettings, home: Path, save_path: Callable[[], str]
    ) -> None:
        """`home` is the node's own folder, and `save_path` gives that parameter as it is now."""
        if settings.localize and not settings.map:
            raise InputError("localize needs a stored map; name its .npz file with `map`")
        self._mode, self._save_path = mode, save_path
        self.settings, self.home = settings, home
        self.given_file = _given_file(settings.map) if settings.map else None
        self._latest: tuple[tuple[Path, int, int], Stored] | None = None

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
        """The map that the parameter `map` names, as its file is now."""
        return self._open(self.given_file) if self.given_file else None

    def unfinished(self) -> Stored | None:
        """The last save of a run like this one that did not shut down, if it is to be resumed."""
        if self.settings.localize or not self.settings.resume:
            return None
        notes = {path: read_note(path) for path in self.resumable}
        given = str(self.given_file or "")
        paths = [
            path for path, note in notes.items() if note.given == given and not note.is_finished
        ]
        return self._open(max(paths, key=os.path.getmtime)) if paths else None

    def under(self, tracking: Heartbeat) -> Stored | None:
        """The stored map to which this incarnation of tracking adds its keyframes."""
        if not tracking.has_map:
            return self.given()
        for note in map(read_note, self.resumable):
            # The file has these keyframes already, and tracking is about to send them all again.
            if note.run == tracking.incarnation and note.base:
                return self._open(Path(note.base))
        return self.unfinished() or self.given() or self._open(self.target)

    def _open(self, path: Path) -> Stored:
        try:
            status = path.stat()
        except OSError as error:
            raise InputError(f"cannot read the map {path}: {error.strerror}") from error
        version, latest = (path, status.st_ino, status.st_mtime_ns), self._latest
        if latest is None or latest[0] != version:
            slam_map = load_map(path)
            check_map(self._mode, slam_map, str(path))
            mode = on_map(self._mode, slam_map, self.settings.localize)
            self._latest = latest = version, Stored(slam_map, path, mode)
        return latest[1]


def newcomer_file(target: Path) -> Path:
    """Where a new map is saved while it is much smaller than the one at `target`."""
    return target.with_suffix(".new.npz")


def _given_file(name: str) -> Path:
    path = _real(name)
    if path.suffix.lower() in (".yaml", ".pgm"):
        raise InputError(f"map is {name}, which is only a grid; name the .npz file beside it")
    return path / USUAL_NAME if path.is_dir() else path


def _real(name: str | Path) -> Path:
    """Resolve symlinks, so that two names of one file are equal and a save replaces no link."""
    try:
        path = Path(name).expanduser().resolve()
        path.is_dir()  # Fails below a closed folder, and for a name that is too long.
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"cannot use the path {name}: {error}") from error
    return path
