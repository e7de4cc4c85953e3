"""What the parsers of YAML, JSON and XML share: their limits, and what a bare word means."""

import re
import reprlib
from typing import Any

from plumbline_slam.core.errors import InputError

MAX_DEPTH = 16
"""Maximum nesting depth. A ROS parameter file has five levels."""
MAX_VALUES = 200_000
"""Maximum number of keys and values in a file, with aliases expanded."""
MAX_KEY_LENGTH = 100
MAX_NUMBER_LENGTH = 400
"""Characters. The largest float has 309 digits."""

_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_WORDS_THAT_ARE_FLOATS = (".nan", ".inf", "+.inf", "-.inf")
_SHORT = reprlib.Repr()
_SHORT.maxstring, _SHORT.maxlevel = 60, 2


def shown(value: Any) -> str:
    """A user's value for a message: short, on one line, and with no control characters."""
    return _SHORT.repr(value)


def scalar(word: str) -> Any:
    """A number, truth value or None as in YAML 1.2, where `1e-3` is a number and `010` is ten."""
    # Text that was pasted from a page may have the typographer's minus.
    digits = word.replace("\N{MINUS SIGN}", "-")
    if _NUMBER.fullmatch(digits):
        if len(digits) > MAX_NUMBER_LENGTH:
            raise InputError(f"a number has more than {MAX_NUMBER_LENGTH} digits; round it")
        return int(digits) if digits.lstrip("+-").isdigit() else float(digits)
    if word.lower() in _WORDS_THAT_ARE_FLOATS:
        return float(word.replace(".", ""))
    return _WORDS.get(word.lower(), word)


class Extent:
    """Refuses a document as soon as it grows past the limits. `with` enters one more value."""

    def __init__(self) -> None:
        self._values = self._depth = 0

    def __enter__(self) -> None:
        self.grow(1, self._depth)
        self._depth += 1

    def __exit__(self, *_: object) -> None:
        self._depth -= 1

    def grow(self, values: int, depth: int = 0) -> None:
        self._values += values
        if depth > MAX_DEPTH:
            raise InputError(f"it is nested more than {MAX_DEPTH} deep; is it the right file?")
        if self._values > MAX_VALUES:
            raise InputError(
                f"it has more than {MAX_VALUES} values, counting what aliases repeat; "
                "leave out what is not needed"
            )


def add_entry(mapping: dict[str, Any], key: str, value: Any) -> None:
    """Add an entry. A key repeated with another value is refused: tools disagree on which wins."""
    if len(key) > MAX_KEY_LENGTH:
        raise InputError(f"the key {shown(key)} has more than {MAX_KEY_LENGTH} characters")
    if key in mapping and mapping[key] != value:
        raise InputError(f"{shown(key)} is given twice, with different values; remove one")
    mapping[key] = value
