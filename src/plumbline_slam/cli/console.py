"""What the commands tell the user while they work. It all goes to standard error."""

import sys
from collections.abc import Iterable
from contextlib import AbstractContextManager
from typing import TypeVar

from tqdm import tqdm

from plumbline_slam.cli.terminal import printable_lines
from plumbline_slam.core.kernels import when_compiling

Item = TypeVar("Item")
LOGGED_INTERVAL = 5.0
"""Seconds between updates of a progress bar that goes to a file."""


def say(text: str) -> None:
    tqdm.write(printable_lines(text), file=sys.stderr)


def with_progress(frames: Iterable[Item], count: int) -> Iterable[Item]:
    interval = 0.1 if sys.stderr.isatty() else LOGGED_INTERVAL
    return tqdm(frames, total=count, unit="frame", mininterval=interval)


def announcing_compilation() -> AbstractContextManager[None]:
    return when_compiling(
        lambda: say("Compiling kernels for this machine. Only the first run waits for this.")
    )
