"""Users' names as text that a terminal shows, and that a shell takes as one word."""

import os
import shlex
from collections.abc import Iterable


def printable(text: str) -> str:
    """With escapes for what would move the cursor, change colours or turn the text round."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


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
