"""Writing files whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from plumbline_slam.errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once the block has succeeded."""
    scratch = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        yield scratch
        scratch.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    finally:
        scratch.unlink(missing_ok=True)


def set_aside(path: Path) -> Path | None:
    """Give a file that is in the way the first free name `STEM.N.SUFFIX`, and return that."""
    if not path.exists():
        return None
    try:
        return path.rename(_free_name(path))
    except OSError as error:
        raise InputError(f"cannot set {path} aside: {error.strerror}") from error


@contextmanager
def keeping(path: Path) -> Iterator[Path | None]:
    """As `set_aside`, round a block that replaces the file. Until then it keeps its name too."""
    kept: Path | None
    try:
        os.link(path, kept := _free_name(path))
    except OSError:  # There is no such file, or its file system has no hard links.
        kept = set_aside(path)
    try:
        yield kept
    finally:
        if kept is not None and not path.exists():
            kept.rename(path)
        elif kept is not None and kept.samefile(path):
            kept.unlink()


def _free_name(path: Path) -> Path:
    number = 1
    while (kept := path.with_suffix(f".{number}{path.suffix}")).exists():
        number += 1
    return kept
