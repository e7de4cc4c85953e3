"""Text files with one record a line, as TUM and ICL-NUIM folders have them."""

import csv
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files.reading import MEGABYTE, read_text

Row = TypeVar("Row")

SEPARATORS = " \t,;"
"""What may stand between two fields."""
QUOTED_LENGTH = 60
"""Number of characters of a bad line that an error shows."""
MAX_TABLE_BYTES, MAX_LINES = 256 * MEGABYTE, 2_000_000
"""Size limits: poses at 200 Hz for nearly three hours, or images at 30 Hz for eighteen."""
MAX_LINE_LENGTH = 4096
"""Characters. A longer line is no row, whatever it holds."""

_COMMENT = re.compile(r"(?:^|\s)[\"']?#")
_DECIMAL_COMMA = re.compile(r"\d,\d+[\"\s;]|[\"\s;]-?\d+,\d")
"""A comma between digits, where something else separates the fields."""
_BRACKETS = re.compile(r"(?:np\.)?array\(|\]\)|[\[\]]")
_BETWEEN_FIELDS = re.compile(rf"[\s{SEPARATORS}]+")


def split_fields(line: str, max_splits: int = 0) -> list[str]:
    """The fields of a line, without quotes. The last of a limited number takes the rest."""
    fields = _BETWEEN_FIELDS.split(line, maxsplit=max_splits)
    return [field.strip("\"'").strip() for field in fields]


def number_rows(text: str) -> list[list[float]]:
    """The lines that hold only numbers, with or without the brackets of NumPy and MATLAB.

    Titles are passed over, but a row that is partly numbers is refused.
    """
    rows = []
    for number, whole_line in enumerate(text.replace("\N{MINUS SIGN}", "-").split("\n"), start=1):
        line = _BRACKETS.sub(" ", _COMMENT.split(whole_line, maxsplit=1)[0])
        line = line.strip().strip(SEPARATORS + "\"'")
        try:
            rows.append([float(field) for field in split_fields(line)])
        except ValueError:
            if sum(bool(re.fullmatch(r"-?\d+\.\d*", each)) for each in split_fields(line)) > 1:
                raise InputError(
                    f"line {number} is not all numbers: {line[:QUOTED_LENGTH]!r}"
                ) from None
            continue
        if "." not in line and _DECIMAL_COMMA.search(line):
            raise InputError(
                f"line {number} has a decimal comma, {line[:QUOTED_LENGTH]!r}; use points"
            )
    return rows


def named_rows(text: str, *required: str) -> list[dict[str, str]]:
    """The rows below the first line that has these names of columns, by the names in lower case."""
    lines = text.split("\n")
    for number, line in enumerate(lines):
        header = line.lstrip("#% ").lower()
        if set(required) <= set(split_fields(header)):
            delimiter = next((each for each in ";\t," if each in header), " ")
            rows = (line[:MAX_LINE_LENGTH] for line in (header, *lines[number + 1 :]))
            # Each line by itself, so that a stray quote does not swallow the rest.
            split = partial(csv.reader, delimiter=delimiter, skipinitialspace=True)
            names, *cells = ([cell.strip() for cell in next(split([row]), [])] for row in rows)
            return [dict(zip(names, row, strict=False)) for row in cells if any(row)]
    return []


def read_lines(path: Path) -> list[str]:
    text = read_text(path, MAX_TABLE_BYTES)
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path} has more than {MAX_LINES} lines; split the recording")
    return text.split("\n")


def read_table(
    path: Path, parse: Callable[[str], Row], layout: str, notes: list[str] | None = None
) -> list[Row]:
    """`parse_table` of the file's lines."""
    return parse_table(path, read_lines(path), parse, layout, notes)


def parse_table(
    path: Path, lines: list[str], parse: Callable[[str], Row], layout: str, notes: list[str] | None
) -> list[Row]:
    """Each line through `parse`, but for blank lines and `#` comments.

    Lines for which `parse` raises ValueError are skipped, and counted in `notes`. If that leaves
    none, the file is refused with the `layout` that a line should have.
    """
    rows, skipped = [], 0
    first_bad: list[tuple[int, str]] = []
    for number, text in enumerate(lines, start=1):
        line = _COMMENT.split(text, maxsplit=1)[0].strip().strip(SEPARATORS)
        if not line:
            continue
        try:
            if len(line) > MAX_LINE_LENGTH:
                raise ValueError("too long")
            rows.append(parse(line))
        except ValueError:
            skipped += 1
            if len(first_bad) < 2:
                first_bad.append((number, line[:QUOTED_LENGTH]))
    if skipped and not rows:
        # The second is shown, since the first may only name the columns.
        number, line = first_bad[-1]
        raise InputError(
            f"{path} has no usable row: line {number} is {line!r}, and should be {layout}"
        )
    if skipped and notes is not None:
        notes.append(
            f"{path.name}: unreadable rows skipped: {skipped}, from line {first_bad[0][0]}"
        )
    return rows
