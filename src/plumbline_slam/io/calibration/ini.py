"""The INI form of ROS's camera_calibration, as in `ost.txt`: a name, then lines of numbers."""

import re
from typing import Any

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files.values import MAX_VALUES, Extent, scalar, shown

_START = re.compile(r"^[ \t]*\[[ \t]*image[ \t]*\]", re.MULTILINE | re.IGNORECASE)
_NAME = re.compile(r"(?!nan\b|inf\b)([a-z][a-z_\s]*)[=:]?(.*)", re.IGNORECASE)


def is_ini(text: str) -> bool:
    return _START.search(text) is not None


def parse_ini(text: str, source: str) -> list[dict[str, Any]]:
    """The keys of each camera, which starts at an `[image]`. Errors name `source`."""
    cameras: list[dict[str, list[Any]]] = [{}]
    values: list[Any] = []
    extent = Extent()
    for number, whole_line in enumerate(text.split("\n", MAX_VALUES), start=1):
        line = re.split("[#;]", whole_line, maxsplit=1)[0].strip()
        try:
            if line.startswith("["):
                if is_ini(line) and cameras[-1]:
                    cameras.append({})
                line, values = "", []
            elif named := _NAME.fullmatch(line):
                name, line, values = named[1].strip(), named[2], []
                if cameras[-1].setdefault(name, values) is not values:
                    raise InputError(f"{shown(name)} is given twice; remove one")
            words = line.split(maxsplit=MAX_VALUES)
            extent.grow(1 + len(words))
            values.extend(scalar(word.removesuffix(",")) for word in words)
        except InputError as error:
            raise InputError(f"{source}, line {number}: {error}") from error
    return [
        {name: each[0] if len(each) == 1 else each for name, each in camera.items()}
        for camera in cameras
    ]
