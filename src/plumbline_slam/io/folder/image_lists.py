"""The files that list a folder's images: rgb.txt, depth.txt and associations.txt."""

import re
from pathlib import Path
from typing import NamedTuple

from plumbline_slam.io.stamps import in_sequence, parse_stamp
from plumbline_slam.io.text_table import read_table, split_fields

MIN_ORDERED_SHARE = 0.75
"""A list with a smaller share of its rows in time order is treated as shuffled, and sorted."""

_FIRST_IMAGE_END = re.compile(r"(\.[A-Za-z]{3,4}[\"']?)[\s,;]+(?=[\"']?[-+]?[0-9])")


class Listed(NamedTuple):
    """An image file and its stamp."""

    stamp: int
    name: str
    """Relative to the folder."""


def read_image_list(path: Path, notes: list[str]) -> list[Listed]:
    """The rows of rgb.txt or depth.txt."""
    layout = "`timestamp filename`, in seconds with a decimal point"
    return _ordered(read_table(path, _parse_listed, layout, notes))


def read_associations(path: Path, notes: list[str]) -> tuple[list[Listed], list[Listed]]:
    """The colour and the depth images of a file that lists one of each a line."""
    rows = read_table(path, _parse_association, "`timestamp depth-file timestamp rgb-file`", notes)
    # ICL-NUIM puts depth first, and TUM's association script usually colour.
    if rows and _depth_signs(rows[0][1].name) > _depth_signs(rows[0][0].name):
        rows = [(depth, image) for image, depth in rows]
    return _ordered([image for _, image in rows]), _ordered([depth for depth, _ in rows])


def _depth_signs(name: str) -> int:
    """Number of depth words in a file's name, minus the number of colour words."""
    return name.lower().count("depth") - len(re.findall(r"rgb|colou?r|\.jpe?g$", name.lower()))


def _parse_listed(line: str) -> Listed:
    if re.match(r"\"?\d+,\d+\"?[\s,;]", line):
        raise ValueError("a decimal comma")
    stamp, name = split_fields(line, max_splits=1)
    return _listed(stamp, name)


def _parse_association(line: str) -> tuple[Listed, Listed]:
    fields = split_fields(line)
    if len(fields) > 4:
        # The names have spaces, so only its extension shows where the first one ends.
        start, extension, rest = _FIRST_IMAGE_END.split(line, maxsplit=1)
        return _parse_listed(start + extension), _parse_listed(rest)
    first_stamp, first, second_stamp, second = fields
    return _listed(first_stamp, first), _listed(second_stamp, second)


def _listed(stamp: str, name: str) -> Listed:
    return Listed(parse_stamp(stamp), name.replace("\\", "/"))


def _ordered(rows: list[Listed]) -> list[Listed]:
    """Sort a shuffled list. A nearly ordered one is kept: its odd rows have wrong stamps."""
    in_order = len(in_sequence([row.stamp for row in rows]))
    return sorted(rows) if in_order < MIN_ORDERED_SHARE * len(rows) else rows
