"""Users' names as text that a terminal shows, and that a shell takes as one word."""

import os
import shlex
from collections.abc import Iterable

from plumbline_slam.errors import printable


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
