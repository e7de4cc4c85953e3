"""Calibrations that are bare numbers, or `key = value` lines, as the keys of the other formats."""

import re
from collections.abc import Sequence
from typing import Any

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files.values import Extent, add_entry, scalar, shown
from plumbline_slam.io.calibration.image_sizes import calibrated_size
from plumbline_slam.io.text_table import named_rows, number_rows, split_fields

SHAPES = (
    "a 3x3, 3x4 or 4x4 camera matrix, or `fx fy cx cy`, with points before the decimals; "
    "the image's size and OpenCV's distortion coefficients may follow"
)
LENS_TERMS = (0, 4, 5, 8, 12, 14)

_STRUCTURE = re.compile(r"^[^#\n]*(?:[{<]|:[ \t]*[-+.]?[0-9\[!])", re.MULTILINE)
_STARTS_WITH_NUMBER = re.compile(r"^[^A-Za-z#\n0-9]*[0-9]", re.MULTILINE)
_ASSIGNMENT = re.compile(
    r"^[ \t]*([A-Za-z_][\w.]*)[ \t]*=(.*(?:\n[ \t]*[-+\[0-9].*)*)", re.MULTILINE
)


def is_assignments(text: str) -> bool:
    has_numbers = any(re.search(r"\d", value) for _, value in _ASSIGNMENT.findall(text))
    return has_numbers and not _STRUCTURE.search(_ASSIGNMENT.sub("", text))


def is_plain(text: str) -> bool:
    is_table = _STARTS_WITH_NUMBER.search(text) or named_rows(text, "fx", "cx")
    return bool(is_table) and not _STRUCTURE.search(text)


def parse_assignments(text: str) -> dict[str, Any]:
    """As ScanNet and BundleFusion write them. A value of several numbers is a list."""
    content: dict[str, Any] = {}
    extent = Extent()
    for key, value in _ASSIGNMENT.findall(text):
        words = re.sub(r"#.*|(?:np\.)?array|[\[\]()\"']", " ", value).strip(" \xa0\t\n;,")
        if re.search(r"\d,\d+[ \t]+-?\d+,\d", words):
            raise InputError(f"{shown(key)} has decimal commas, {shown(words)}; use points")
        values = [scalar(word) for word in split_fields(words)]
        extent.grow(1 + len(values))
        add_entry(content, key, values[0] if len(values) == 1 else values)
    return content


def parse_plain(text: str) -> dict[str, Any]:
    """Parse rows of numbers, skipping titles and comments. A header line names the columns."""
    if named := named_rows(text, "fx", "cx"):
        return named[0]
    rows = number_rows(text)
    sizes = [row for row in rows if len(row) == 2 and len(rows) > 1]
    content = parse_numbers([number for row in rows if row not in sizes[:1] for number in row])
    return content | ({"width": sizes[0][0], "height": sizes[0][1]} if sizes else {})


def parse_numbers(numbers: Sequence[float]) -> dict[str, Any]:
    """Parse a camera matrix or a list of intrinsics, told apart by the matrix's zeros."""
    count, n = len(numbers), list(numbers)
    if count in (12, 16) and n[4] == 0 and n[10] == 1:
        return {"intrinsics": n}
    if count - 9 in LENS_TERMS and n[3] == 0 and n[8] in (0, 1):
        return {"intrinsics": n[:9], "distortion": n[9:]}
    names = ("fx", "fy", "cx", "cy")
    if count - 4 in LENS_TERMS and all(n[:4]):
        return dict(zip(names, n, strict=False)) | {"distortion": n[4:]}
    # ARKitScenes puts the size first, and ElasticFusion last.
    for order in (("width", "height", *names), (*names, "width", "height")):
        if count == len(order) and _is_centred(content := dict(zip(order, n, strict=True))):
            return content
    raise InputError(f"its {count} numbers, {shown(n)}, are not {SHAPES}")


def _is_centred(content: dict[str, float]) -> bool:
    width, height = content["width"], content["height"]
    if not all(side >= 1 and side.is_integer() for side in (width, height)):
        return False
    size = int(width), int(height)
    return calibrated_size(content["cx"], content["cy"], size) == size
