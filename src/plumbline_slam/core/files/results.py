"""Atomic writing of a set of result files, for the commands and the nodes.

Nothing that cannot be regenerated is replaced without a backup copy.
"""

import fcntl
import hashlib
import itertools
import json
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from enum import Enum, auto
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files.writing import descriptor_of, remove_abandoned, sync_folder

LEDGER = ".plumbline.json"
"""File in each folder with the SHA-256, as written, of the results that can be regenerated."""


class Keep(Enum):
    """When the earlier file of a result's name is kept as a copy."""

    IF_EDITED = auto()
    """Unless it is as Plumbline wrote it, or equals the new one: for what can be regenerated."""
    IF_DIFFERENT = auto()
    """Unless it equals the new one."""
    ALWAYS = auto()


class ResultSet:
    """Files of one folder that belong together. `result_set` makes one."""

    def __init__(self, folder: Path, scratch: Path, inputs: Iterable[Path]) -> None:
        self._folder, self._new, self._inputs = folder, scratch, {p.resolve() for p in inputs}
        self._claims: dict[tuple[str, ...], Keep] = {}
        self._orphans: set[str] = set()
        self.kept: dict[str, str] = {}
        """After the commit: the backup names of the earlier files, relative to the folder."""

    def claim(self, *names: str, keep: Keep = Keep.IF_EDITED, source: str = "") -> Path:
        """The scratch path for the first of `names`. Any others go beside it.

        If they are not written, earlier results of these names are stale, and are removed too.
        Files that are claimed together refer to each other by name, so their copies share a folder.
        If they are made from a file beside them, `source`, earlier ones are kept once that is gone.
        """
        self._claims[names] = keep
        if source and not (self._folder / source).exists():
            self._orphans.update(names)
        return self._new / names[0]

    @property
    def notes(self) -> list[str]:
        return [f"the earlier {name} is now {copy}" for name, copy in self.kept.items()]

    def _arrive(self) -> None:
        """Commit the set by hard links and renames only. All are undone if one fails."""
        ledger = {k: v for k, v in _read_ledger(self._folder).items() if k not in self._orphans}
        replaced = Path(tempfile.mkdtemp(dir=self._new))
        with ExitStack() as undo:
            for names, keep in self._claims.items():
                digests = {name: digest_of(self._new / name) for name in names}
                is_input = any((self._folder / name).resolve() in self._inputs for name in names)
                is_foreign = keep is Keep.IF_EDITED and ledger.keys().isdisjoint(names)
                # An input or a foreign file is no stale result: it stays unless its name is needed.
                if (is_input or is_foreign) and not any(digests.values()):
                    continue
                if is_input and keep is Keep.IF_EDITED:
                    keep = Keep.IF_DIFFERENT
                copies = self._copies(digests, keep, ledger)
                self.kept |= {name: str(c.relative_to(self._folder)) for name, c in copies.items()}
                for name, digest in digests.items():
                    is_new_copy = name in copies and not os.path.lexists(copies[name])
                    self._swap(name, copies[name] if is_new_copy else replaced / name, undo)
                    ledger.pop(name, None)
                    if digest and keep is not Keep.IF_DIFFERENT:
                        ledger[name] = digest
            if ledger:
                (self._new / LEDGER).write_text(json.dumps(ledger, indent=1) + "\n")
            self._swap(LEDGER, replaced / LEDGER, undo)
            undo.pop_all()

    def _copies(
        self, digests: dict[str, str], keep: Keep, ledger: dict[str, str]
    ) -> dict[str, Path]:
        """Where the earlier files of one claim are to be kept, if they are."""
        paths = [self._folder / name for name in digests if os.path.lexists(self._folder / name)]

        def is_dispensable(path: Path) -> bool:
            recorded = ledger.get(path.name) if keep is Keep.IF_EDITED else None
            return (digest_of(path) or "unreadable") in (digests[path.name], recorded)

        if keep is not Keep.ALWAYS and all(map(is_dispensable, paths)):
            return {}
        return _free_places(paths) if paths else {}

    def _swap(self, name: str, aside: Path, undo: ExitStack) -> None:
        path, new = self._folder / name, self._new / name
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if os.path.lexists(path):
            if not aside.parent.exists():
                aside.parent.mkdir()
                undo.callback(aside.parent.rmdir)
            undo.callback(_put_back, aside, path)
            try:
                # With a link, there is no moment at which the name has no file.
                os.link(path, aside, follow_symlinks=False)
            except OSError:  # FAT has no hard links.
                path.rename(aside)
        else:
            undo.callback(path.unlink, missing_ok=True)
        if new.exists():
            new.replace(path)
        else:
            path.unlink(missing_ok=True)


@contextmanager
def result_set(main: Path, inputs: Iterable[Path] = ()) -> Iterator[ResultSet]:
    """Commit the files claimed and written in the block to the folder of `main`, the set's chief
    file, if the block succeeds. `inputs` are never removed, nor replaced without a copy."""
    folder = main.parent
    remove_abandoned(main)
    try:
        with tempfile.TemporaryDirectory(
            ".partial", f".{main.name}.{os.getpid()}.", folder, ignore_cleanup_errors=True
        ) as name:
            scratch = folder / Path(name).name
            results = ResultSet(folder, scratch, inputs)
            try:
                yield results
            except InputError as error:
                # The user knows the file by its final name.
                error.args = (str(error).replace(f"{scratch.name}{os.sep}", ""),)
                raise
            for file in scratch.iterdir():
                with descriptor_of(file) as descriptor:
                    os.fsync(descriptor)
            with _locked(folder):
                results._arrive()
            sync_folder(folder)
    except OSError as error:
        raise InputError(f"cannot write {main}: {error.strerror}") from error


def is_as_written(path: Path) -> bool:
    """Whether the file is still the result that was written under its name."""
    return _read_ledger(path.parent).get(path.name) == digest_of(path)


def _free_places(paths: list[Path]) -> dict[str, Path]:
    """`STEM.N.SUFFIX`, or for several files `STEM.N/NAME`: the first N that is free, or that
    already holds just these files."""
    first = paths[0]

    def places(number: int) -> tuple[Path, dict[str, Path]]:
        if len(paths) == 1:
            copy = first.with_suffix(f".{number}{first.suffix}")
            return copy, {first.name: copy}
        folder = first.with_suffix(f".{number}")
        return folder, {path.name: folder / path.name for path in paths}

    return next(
        copies
        for place, copies in map(places, itertools.count(1))
        if not os.path.lexists(place) or all(_is_copy(copies[p.name], p) for p in paths)
    )


def _is_copy(copy: Path, path: Path) -> bool:
    if copy.is_symlink() or not (copy.is_file() and path.is_file()):
        return False
    return copy.stat().st_size == path.stat().st_size and digest_of(copy) == digest_of(path) != ""


def _put_back(aside: Path, path: Path) -> None:
    if os.path.lexists(aside):
        aside.replace(path)
        # Renaming one link of a file over another leaves both.
        aside.unlink(missing_ok=True)


def digest_of(path: Path) -> str:
    """The file's SHA-256; empty for anything but a readable file."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return ""


def _read_ledger(folder: Path) -> dict[str, str]:
    """The recorded digests by file name. With no ledger, every earlier file counts as foreign."""
    try:
        return TypeAdapter(dict[str, str]).validate_json((folder / LEDGER).read_bytes())
    except (OSError, ValidationError):
        return {}


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Writers to one folder take turns, where its file system has locks."""
    with ExitStack() as held:
        with suppress(OSError):
            fcntl.flock(held.enter_context(descriptor_of(folder)), fcntl.LOCK_EX)
        yield
