"""The package's own error, and making a message safe to show."""

BAD_INPUT = 2
"""The exit status after an `InputError`."""


class InputError(ValueError):
    """A file, setting or frame that cannot be used. The message names the cause and the cure."""


def printable(text: str) -> str:
    """`text` with escapes for what would move the cursor, change colours or reverse the text."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
