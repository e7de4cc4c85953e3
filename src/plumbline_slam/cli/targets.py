"""Where the commands write."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from plumbline_slam.cli.console import say
from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files import Keep, ResultSet, result_set


def prepare_folder(folder: Path, flag: str = "--out") -> None:
    """Fail now, and not after the work, if results could not be written there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the folder {folder}: {error.strerror}; change {flag}"
        ) from error
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write in {folder}; change {flag}")


@contextmanager
def results_at(main: Path, flag: str, inputs: Iterable[Path] = ()) -> Iterator[ResultSet]:
    """A `result_set` at the path given with `flag`. The user is told of any backup copies."""
    prepare_folder(main.parent, flag)
    if os.path.isdir(main):  # noqa: PTH112 - Path.is_dir raises for a name that is too long.
        raise InputError(f"{main} is a folder; change {flag}")
    with result_set(main, inputs) as results:
        yield results
    for note in results.notes:
        say(f"{note[0].upper()}{note[1:]}.")


def write_result(target: Path, flag: str, content: bytes, keep: Keep = Keep.IF_EDITED) -> None:
    """Write a result set of one file."""
    with results_at(target, flag) as results:
        results.claim(target.name, keep=keep).write_bytes(content)
