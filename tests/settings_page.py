"""docs/reference/settings.md, from the classes that define the settings."""

import json
import re
from typing import Literal, get_args, get_origin

from plumbline_slam.core.settings import described
from plumbline_slam.io.settings import InputSettings
from plumbline_slam.live.settings import NodeSettings
from plumbline_slam.modes import load_mode, mode_names

UNIT_WORDS = {
    "m/s²": "m/s²",
    "rad/s²": "rad/s²",
    "metres a second": "m/s",
    "degrees a second": "°/s",
    "frames per second": "Hz",
    "share": "share",
    "seconds": "s",
    "pixels": "px",
    "metres": "m",
}
"""The first of these that a number's description holds gives its unit."""
UNITS_BY_NAME = {
    "backlog_megabytes": "MB",
    "board.marker_share": "share",
    "input.depth_units_per_metre": "1/m",
    "input.mounting": "m, rad",
    "pilot.derivative": "",
    "pilot.integral": "1/s²",
    "pilot.proportional": "1/s",
}
BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}

INTRODUCTION = """\
<!-- `python tests/regenerate.py` makes this page from the settings' docstrings. Edit those. -->
# Settings

The defaults are meant for every recording. Each [mode](modes.md) has its own settings, and all take
[`input.*`](#input). A setting has the same name wherever it is given:

| where | how |
|---|---|
| The command line | `--set grid.resolution=0.1`, which wins over the file |
| A file | `--config FILE`, in YAML. Names may be dotted or nested |
| [The nodes](ros.md#parameters) | A ROS parameter. `config/MODE.yaml` has the usual ones |
| [Python](../api.md) | `System(mode, {"grid.resolution": 0.1})`; `input.*` goes to \
`InputSettings` |

An unknown name or a value out of range is refused before the run starts. `plumbline settings MODE`
prints a mode's settings as such a file, and `plumbline settings sim` those of the
[simulator](simulator.md#settings). A share is a fraction: 0.05 means 5%.
"""


def page() -> str:
    parts = [INTRODUCTION]
    for name in mode_names():
        parts += [f"## [`{name}`]({name}.md)\n", _table(described(load_mode(name).settings))]
    nodes = [(name, field) for name, field in described(NodeSettings) if "." not in name]
    parts += [
        "## `input`\n",
        "What is read from a [recording](inputs.md), or from the nodes' topics.\n",
        _table(described(InputSettings, "input.")),
        "## The nodes\n",
        "The [ROS 2 nodes](ros.md#parameters) take these besides.\n",
        _table(nodes),
    ]
    return "\n".join(parts)


def choices(field) -> tuple[str, ...]:
    return get_args(field.annotation) if get_origin(field.annotation) is Literal else ()


def _table(settings) -> str:
    rows = [("setting", "default", "unit", "values", "meaning")]
    for name, field in settings:
        meaning = " ".join(field.description.split()).removesuffix(".")
        rows.append((f"`{name}`", _default(field), _unit(name, field), _values(field), meaning))
    lines = [f"| {' | '.join(row)} |".replace("  ", " ") for row in rows]
    return "\n".join([lines[0], "|---" * 5 + "|", *lines[1:], ""])


def _default(field) -> str:
    value = field.default
    if value in ("", ()):
        return "empty"
    if isinstance(value, bool | str):
        return f"`{json.dumps(value).strip(chr(34))}`"
    return f"{value:g}"


def _unit(name: str, field) -> str:
    if name in UNITS_BY_NAME or field.annotation not in (int, float):
        return UNITS_BY_NAME.get(name, "")
    said = " ".join(field.description.lower().split())
    unit = next((u for words, u in UNIT_WORDS.items() if re.search(rf"\b{words}", said)), "")
    return "°" if name.endswith("degrees") and unit != "°/s" else unit


def _values(field) -> str:
    bounds = [
        f"{sign} {getattr(each, kind):.10g}"
        for kind, sign in BOUNDS.items()
        for each in field.metadata
        if hasattr(each, kind)
    ]
    return ", ".join(bounds or [f"`{choice}`" for choice in choices(field)])
