"""Taking numbers from a calibration file's keys, however they are spelt."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files.values import scalar, shown
from plumbline_slam.io.calibration.camera_info import plain_name

MISSPELLING_SIMILARITY = 0.82
"""Minimum similarity of two keys, from 0 to 1, for one to count as a misspelling of the other."""
MAX_COMPARED_KEYS = 1000
"""Maximum number of keys searched for a misspelling, which is slow. ORB-SLAM's files have 60."""
MAX_WHOLE_NUMBER = 2**32
"""CameraInfo's sizes and offsets have 32 bits."""


class Fields:
    """A mapping in which `camera_matrix`, `cameraMatrix` and `Camera Matrix` are one key.

    A method that is given several names takes the first that is there.
    """

    def __init__(self, content: Mapping[str, Any]) -> None:
        self.content = content
        self.keys: dict[str, list[str]] = {}
        """The keys as they are written, by their plain names."""
        for key in content:
            self.keys.setdefault(plain_name(key), []).append(key)
        self._known: set[str] = set()

    def expect(self, names: Iterable[str]) -> None:
        """Register valid keys of the format, so that none is taken for a misspelling of another."""
        self._known.update(map(plain_name, names))

    def has(self, *names: str) -> bool:
        return any(plain_name(name) in self.keys for name in names)

    def gives(self, *names: str) -> bool:
        """`has` for an optional key, whose misspelling must not pass as its absence."""
        if not self.has(*names) and self._misspelling(names[0]):
            raise self._missing(names[0])
        return self.has(*names)

    def value(self, *names: str) -> Any:
        return self.content[self._key(names)]

    def text(self, *names: str) -> str:
        """The value of an optional key, or nothing."""
        value = self.value(*names) if self.gives(*names) else None
        if isinstance(value, list | dict):
            raise self._wrong(names, "a name")
        return "" if value is None else str(value).strip()

    def section(self, *names: str) -> "Fields":
        if not isinstance(content := self.value(*names), dict):
            raise self._wrong(names, "`key: value` lines")
        return Fields(content)

    def number(self, *names: str) -> float:
        if (number := _number(self.value(*names))) is None:
            raise self._wrong(names, "a number, with a point before its decimals")
        return number

    def pixels(self, *names: str) -> int:
        number = _number(self.value(*names))
        if number is None or not _is_whole(number):
            raise self._wrong(names, "a whole number of pixels")
        return int(number)

    def size(self, *names: str) -> tuple[int, int]:
        width, height = self.numbers(*names, count=2)
        if not (_is_whole(width) and _is_whole(height)):
            raise self._wrong(names, "[width, height] in whole pixels")
        return int(width), int(height)

    def numbers(self, *names: str, count: int | None = None) -> list[float]:
        """A list, a list of rows, or a matrix with `rows`, `cols` and `data`, row by row."""
        key, data = self._key(names), self.value(*names)
        matrix = Fields(data if isinstance(data, dict) else {})
        if matrix.has("data"):
            data = matrix.value("data")
        wanted = f"{shown(key)} must be a list of {f'{count} ' if count else ''}numbers"
        if not isinstance(data, list):
            raise InputError(f"{wanted}, and is {shown(data)}")
        items = [item for row in data for item in (row if isinstance(row, list) else [row])]
        numbers = []
        for item in items:
            if (number := _number(item)) is None:
                raise InputError(f"{wanted}, and holds {shown(item)}")
            numbers.append(number)
        if count not in (None, len(numbers)):
            raise InputError(f"{wanted}, and has {len(numbers)}")
        if numbers and matrix.has("rows") and matrix.has("cols"):
            rows, columns = matrix.number("rows"), matrix.number("cols")
            if rows * columns != len(numbers):
                raise InputError(
                    f"{shown(key)} has {len(numbers)} numbers, but its rows and cols say "
                    f"{rows:g} by {columns:g}; make them agree"
                )
        return numbers

    def _key(self, names: tuple[str, ...]) -> str:
        found = (self.keys[plain] for plain in map(plain_name, names) if plain in self.keys)
        if (keys := next(found, None)) is None:
            raise self._missing(names[0])
        for other in keys[1:]:
            if self.content[other] != self.content[keys[0]]:
                raise InputError(f"{shown(keys[0])} and {shown(other)} disagree; remove one")
        return keys[0]

    def _misspelling(self, name: str) -> str:
        unknown = [plain for plain in self.keys if plain not in self._known][:MAX_COMPARED_KEYS]
        close = difflib.get_close_matches(plain_name(name), unknown, 1, MISSPELLING_SIMILARITY)
        return self.keys[close[0]][0] if close else ""

    def _missing(self, name: str) -> InputError:
        close = self._misspelling(name)
        cure = f"is {shown(close)} a misspelling of it?" if close else "add it"
        return InputError(f"the key '{name}' is missing; {cure}")

    def _wrong(self, names: tuple[str, ...], wanted: str) -> InputError:
        key = self._key(names)
        return InputError(f"{shown(key)} is {shown(self.content[key])}, and must be {wanted}")


def _number(value: Any) -> float | None:
    if isinstance(value, str):
        value = scalar(value.strip())
    # Convert via text, so that a huge integer becomes infinite instead of overflowing.
    return float(str(value)) if type(value) in (int, float) else None


def _is_whole(number: float) -> bool:
    return number.is_integer() and 0 <= number < MAX_WHOLE_NUMBER
