"""What `plumbline inspect` found, for a terminal."""

import math
from collections.abc import Iterator, Sequence

from plumbline_slam.core.errors import printable
from plumbline_slam.diagnosis.descriptions import Values

MARKS = {"ok": "ok", "fault": "FAULT", "unknown": "?"}
LARGE_OFFSET = 0.25
"""Seconds. A stream that both starts and ends further from the images may be on another clock."""


def as_text(values: Values) -> str:
    titles = {
        "recording": "a recording",
        "live": "",
        "calibration": f"a calibration ({values['format']})",
        "map": f"a map of the {values['mode']} mode",
    }
    title = f"{values['input']}: {titles[values['kind']]}" if values["input"] else "The ROS graph"
    sections = {
        "Streams": _streams(values["streams"]),
        "Camera": _camera(values["camera"], values["mounting"]),
        "Map": _map(values["map"]),
        "Checks": _table([(MARKS[each["verdict"]], each["text"]) for each in values["findings"]]),
        "Problem": filter(None, [values["problem"]]),
        "Modes": _modes(values["modes"]),
        "Notes": values["notes"],
        "Next": filter(None, [values["next"]]),
    }
    lines = [title]
    for heading, content in sections.items():
        if rows := [f"  {row}" for row in content]:
            lines += ["", heading, *rows]
    return "\n".join(map(printable, lines))


def _table(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    columns = [[printable(cell) for cell in column] for column in zip(*rows, strict=True)]
    widths = [max(map(len, column)) for column in columns]
    for row in zip(*columns, strict=True):
        yield "  ".join(map(str.ljust, row, widths)).rstrip()


def _streams(streams: list[Values]) -> Iterator[str]:
    rows = [
        (
            each["name"],
            each["type"].rpartition("/")[2],
            each["role"] or "-",
            str(each["count"] if each["count"] is not None else ""),
            f"{each['rate']:.1f}" if each["rate"] else "",
            _offset(each["offset"]),
            _content(each),
        )
        for each in streams
    ]
    if rows:
        yield from _table([("name", "type", "used as", "count", "Hz", "offset", ""), *rows])


def _offset(offset: Values | None) -> str:
    if offset is None:
        return ""
    ends = offset["first"], offset["last"]
    if min(ends) > LARGE_OFFSET or max(ends) < -LARGE_OFFSET:
        return f"{min(ends, key=abs):+.3f} s"
    return f"{round(1e3 * offset['nearest'], 1) + 0.0:+.1f} ms"


def _content(stream: Values) -> str:
    parts = ["{}x{}".format(*stream["size"])] if stream["size"] else []
    parts += filter(None, [stream["encoding"]])
    if stream["valid_share"] is not None:
        parts.append(f"{stream['valid_share']:.0%} valid")
    if stream["median_depth"]:
        parts.append(f"median {stream['median_depth']:.3g} m")
    return ", ".join([*parts, *filter(None, [stream["trouble"]])])


def _camera(camera: Values | None, mounting: Values | None) -> Iterator[str]:
    if camera:
        yield (
            "{size[0]}x{size[1]}, fx {fx:.2f}, fy {fy:.2f}, cx {cx:.2f}, cy {cy:.2f}; "
            "{field_of_view[0]:.0f} by {field_of_view[1]:.0f} degrees as a pinhole"
        ).format(**camera)
        terms = ", ".join(f"{each:g}" for each in camera["distortion"])
        yield f"distortion: {camera['model']} {terms}" if terms else "no distortion"
    if mounting:
        place = (f"{name} {round(mounting[name], 3) + 0.0:g}" for name in "xyz")
        angles = (
            f"{name} {round(math.degrees(mounting[name]), 1) + 0.0:g}"
            for name in ("roll", "pitch", "yaw")
        )
        yield f"on the base at {', '.join(place)} m; {', '.join(angles)} degrees"


def _map(found: Values | None) -> Iterator[str]:
    if found:
        counts = ("runs", "keyframes", "loops", "planes", "lines", "points")
        yield ", ".join(f"{name}: {found[name]}" for name in counts)
        yield (
            "grid: {grid_size[0]}x{grid_size[1]} cells of {grid_resolution:g} m, "
            "{free_area:.1f} square metres free"
        ).format(**found)
        floor = found["floor_height"]
        level = "z is up" if found["is_level"] else "no vertical was found"
        yield level if floor is None else f"{level}; the floor is at z = {floor:.2f} m"


def _modes(modes: list[Values]) -> Iterator[str]:
    """One line per group of modes with the same verdict."""
    ranked = sorted(modes, key=lambda each: (not each["can_feed"], bool(each["remark"])))
    for text in dict.fromkeys(map(_fitness, ranked)):
        yield f"{', '.join(each['name'] for each in modes if _fitness(each) == text)}: {text}"


def _fitness(mode: Values) -> str:
    if mode["can_feed"]:
        return ", ".join(filter(None, ["yes", mode["remark"]]))
    return ". Also ".join(mode["lacks"])
