"""The values that a calibration file can state, and taking them from its keys however spelt."""

import difflib
from collections.abc import Collection, Mapping
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, Strict, ValidationError

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files.values import scalar, shown
from plumbline_slam.io.calibration.camera_info import plain_name

MISSPELLING_SIMILARITY = 0.82
"""Minimum similarity of two keys, from 0 to 1, for one to count as a misspelling of the other."""
MAX_COMPARED_KEYS = 1000
"""Maximum number of keys searched for a misspelling, which is slow. ORB-SLAM's files have 60."""

Spellings = Mapping[str, str]
"""For each field of `Stated`, the names that its key may have, parted by spaces, the best first."""


class Keys:
    """A mapping in which `camera_matrix`, `cameraMatrix` and `Camera Matrix` are one key."""

    def __init__(self, content: Any) -> None:
        self.content: Mapping[str, Any] = content if isinstance(content, dict) else {}
        self.written: dict[str, list[str]] = {}
        """The keys as they are written, by their plain names."""
        for key in self.content:
            self.written.setdefault(plain_name(key), []).append(key)

    def find(self, names: str) -> str:
        """The key, as written, of the first of `names` that is there; empty if none is."""
        found = (self.written.get(plain_name(name)) for name in names.split())
        key, *others = next(filter(None, found), [""])
        for other in others:
            if self.content[other] != self.content[key]:
                raise InputError(f"{shown(key)} and {shown(other)} disagree; remove one")
        return key

    def has(self, names: str) -> bool:
        return any(plain_name(name) in self.written for name in names.split())

    def get(self, names: str) -> Any:
        return self.content[key] if (key := self.find(names)) else None

    def require(self, names: str, known: Collection[str], unless_absent: bool = False) -> None:
        """Refuse a missing key; with `unless_absent`, only one that seems to be misspelt.

        The `known` plain names are valid keys, and so no misspellings.
        """
        if self.has(names):
            return
        name, unknown = names.split()[0], [each for each in self.written if each not in known]
        if close := difflib.get_close_matches(
            plain_name(name), unknown[:MAX_COMPARED_KEYS], 1, MISSPELLING_SIMILARITY
        ):
            key = shown(self.written[close[0]][0])
            raise InputError(f"the key '{name}' is missing; is {key} a misspelling of it?")
        if not unless_absent:
            raise InputError(f"the key '{name}' is missing; add it")

    def read(self, spellings: Spellings) -> "Stated":
        keys = {field: key for field, names in spellings.items() if (key := self.find(names))}
        try:
            return Stated.model_validate({field: self.content[key] for field, key in keys.items()})
        except ValidationError as error:
            fault = error.errors()[0]
            field, *inside = map(str, fault["loc"])
            found = f"{'holds' if inside else 'is'} {shown(fault['input'])}"
            if fault["type"] == "value_error":
                found = str(fault["ctx"]["error"])
            wanted = Stated.model_fields[field].description
            raise InputError(f"{shown(keys[field])} {found}, and must be {wanted}") from error


def _unquoted(value: Any) -> Any:
    return scalar(value.strip()) if isinstance(value, str) else value


def _row_by_row(value: Any) -> Any:
    """The items of a list, of a list of rows, or of a matrix with `rows`, `cols` and `data`."""
    matrix = Keys(value)
    if not isinstance(data := matrix.get("data") if matrix.has("data") else value, list):
        return data
    items = [item for row in data for item in (row if isinstance(row, list) else [row])]
    shape = matrix.read({"height": "rows", "width": "cols"})
    if items and shape.states("height", "width") and shape.height * shape.width != len(items):
        raise ValueError(
            f"has {len(items)} numbers where its rows and cols say {shape.height} by {shape.width}"
        )
    return items


def _counted(count: int, description: str = "") -> Any:
    description = description or f"a list of {count} numbers"
    return Field([], min_length=count, max_length=count, description=description)


Number = Annotated[
    float,
    Strict(),
    BeforeValidator(_unquoted),
    Field(description="a number, with a point before its decimals"),
]
Numbers = Annotated[list[Number], BeforeValidator(_row_by_row)]
# CameraInfo's sizes and offsets have 32 bits.
Pixels = Annotated[
    int, Field(ge=0, lt=2**32, description="a whole number of pixels"), BeforeValidator(_unquoted)
]
Name = Annotated[str | None, Field(description="a name")]


class Stated(BaseModel):
    """What a file of any format states of one camera. Matrices are row by row."""

    model_config = ConfigDict(coerce_numbers_to_str=True, defer_build=True)

    width: Pixels = 0
    height: Pixels = 0
    size: Annotated[list[Pixels], BeforeValidator(_row_by_row)] = _counted(
        2, "[width, height] in whole pixels"
    )

    # The pinhole comes in one of four forms.
    k: Numbers = _counted(9)
    any_matrix: Numbers = Field([], description="a 3x3, 3x4 or 4x4 matrix")
    intrinsics: Numbers = _counted(4)
    fx: Number = 0.0
    fy: Number = 0.0
    cx: Number = 0.0
    cy: Number = 0.0

    projection: Name = None
    model: Name = None
    is_fisheye: bool = Field(False, description="1 or 0")
    d: Numbers = Field([], description="a list of numbers")
    k1: Number = 0.0
    k2: Number = 0.0
    p1: Number = 0.0
    p2: Number = 0.0
    k3: Number = 0.0
    k4: Number = 0.0
    k5: Number = 0.0
    k6: Number = 0.0

    r: Numbers = _counted(9)
    p: Numbers = _counted(12)
    x_offset: Pixels = 0
    y_offset: Pixels = 0
    binning_x: Pixels = 0
    binning_y: Pixels = 0
    depth_scale: Number = 0.0
    pose: Numbers = _counted(16)
    """In a frame that the file's cameras share."""

    def states(self, *fields: str) -> bool:
        return self.model_fields_set.issuperset(fields)
