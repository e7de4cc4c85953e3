"""Text files with one record a line, as TUM and ICL-NUIM folders have them."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from plumbline_slam.errors import InputError
from plumbline_slam.files import read_text

Row = TypeVar("Row")

SEPARATORS = " \t,;"
"""What may stand between two fields."""
QUOTED_LENGTH = 60
"""How many characters of a bad line a message shows."""


def split_fields(line: str, max_splits: int = 0) -> list[str]:
    """The fields of a line, without quotes. The last of a limited number takes the rest."""
    fields = re.split(rf"[\s{SEPARATORS}]+", line, maxsplit=max_splits)
    return [field.strip("\"'").strip() for field in fields]


def read_table(
    path: Path, parse: Callable[[str], Row], layout: str, notes: list[str] | None = None
) -> list[Row]:
    """Each line through `parse`, but for blank lines and `#` comments.

    Lines for which `parse` raises ValueError are skipped, and counted in `notes`. If that leaves
    none, the file is refused with the `layout` that a line should have.
    """
    rows, bad = [], []
    for number, text in enumerate(read_text(path).split("\n"), start=1):
        line = re.split(r"(?:^|\s)[\"']?#", text, maxsplit=1)[0].strip().strip(SEPARATORS)
        if not line:
            continue
        try:
            rows.append(parse(line))
        except ValueError:
            bad.append((number, line[:QUOTED_LENGTH]))
    if bad and not rows:
        raise InputError(
            f"{path} has no usable row: line {bad[0][0]} is {bad[0][1]!r}, and should be {layout}"
        )
    if bad and notes is not None:
        notes.append(f"{path.name}: unreadable rows skipped: {len(bad)}, from line {bad[0][0]}")
    return rows
