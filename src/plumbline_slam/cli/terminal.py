"""Terminal output: escaping names for display and for a shell, and surviving a closed terminal."""

import os
import shlex
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TextIO

from plumbline_slam.core.errors import printable


class ForgivingStream:
    """For messages and progress: the work goes on when their terminal, pipe or disk is gone."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            return self._stream.write(text)
        except OSError:
            self.flush()
            return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError:
            # Python flushes once more as it exits, and would fail on what is left in the buffer.
            with Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def command_line(words: Iterable[str]) -> str:
    return " ".join(shlex.quote(word) if word.isprintable() else _escaped(word) for word in words)


def _escaped(word: str) -> str:
    """In the `$'...'` quotes of bash and zsh, which need no control character on the screen."""
    parts = (
        c if c.isprintable() and c not in "\\'" else "".join(f"\\x{b:02x}" for b in os.fsencode(c))
        for c in word
    )
    return f"$'{''.join(parts)}'"
