"""Writing one file whole or not at all. `result_set` does so for several, and keeps copies."""

import glob
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from plumbline_slam.core.errors import InputError

ABANDONED_SECONDS = 600.0
"""Age after which an unmodified scratch path is taken as left by a killed process."""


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


def remove_abandoned(path: Path) -> None:
    """Remove the scratch files and folders that killed writers of `path` have left."""
    for scratch in path.parent.glob(f".{glob.escape(path.name)}.[0-9]*.partial"):
        with suppress(OSError):
            if time.time() - scratch.stat().st_mtime > ABANDONED_SECONDS:
                (shutil.rmtree if scratch.is_dir() else os.unlink)(scratch)


def sync_folder(folder: Path) -> None:
    """Make renamings outlast a power cut. Some file systems cannot, and the files are whole."""
    with suppress(OSError), descriptor_of(folder) as descriptor:
        os.fsync(descriptor)


@contextmanager
def descriptor_of(path: Path) -> Iterator[int]:
    """A read-only descriptor of a file or a folder."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)
