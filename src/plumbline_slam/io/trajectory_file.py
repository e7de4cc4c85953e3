"""Trajectories in the TUM format: a stamp in seconds, a position and a quaternion a line."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from plumbline_slam.files import replacing
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.io.poses import StampedRow, is_pose, trajectory_of
from plumbline_slam.io.stamps import format_stamp, parse_stamp
from plumbline_slam.io.text_table import MAX_LINE_LENGTH, parse_table, read_lines, split_fields

COLUMNS = "timestamp tx ty tz qx qy qz qw"
HEADER_LINES = 20
"""A line that names the columns is looked for among so many first ones."""

_AXIS = re.compile(
    r"(?P<turn>q|quat|quaternion|rot|orientation)?(?:t|p|pos|position)?(?P<axis>[xyzw])"
)
_TUM_ORDER = tuple(range(8))


def read_trajectory(path: Path, notes: list[str] | None = None) -> Trajectory:
    """The poses in time order. Rows that are skipped are counted in `notes`."""
    layout = f"`{COLUMNS}` with decimal points, in seconds and metres, with a unit quaternion"
    lines = read_lines(path)
    order = next(filter(None, map(_named_order, lines[:HEADER_LINES])), _TUM_ORDER)
    if notes is not None and order != _TUM_ORDER:
        notes.append(f"{path.name}: the columns are taken in the order that its header names")
    rows = parse_table(path, lines, partial(_parse_row, order), layout, notes)
    trajectory = trajectory_of(rows)
    if notes is not None and (repeats := len(rows) - len(trajectory)):
        notes.append(f"{path.name}: rows skipped for repeating a stamp: {repeats}")
    if notes is not None and not rows:
        notes.append(f"{path.name} holds no poses")
    return trajectory


def write_trajectory(path: Path, trajectory: Trajectory) -> None:
    """Write the file whole or not at all."""
    lines = [f"# {COLUMNS}"]
    if len(trajectory):
        rows = np.hstack([trajectory.positions, se3.quaternion_xyzw(trajectory.poses)])
        for stamp, row in zip(trajectory.stamps, rows, strict=True):
            lines.append(" ".join([format_stamp(stamp), *(f"{value:.9f}" for value in row)]))
    with replacing(path) as scratch:
        scratch.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _named_order(line: str) -> tuple[int, ...] | None:
    """Where each of `COLUMNS` is, if this line names them. Many tools put qw first."""
    header = re.sub(r"\(\w*\)|\[\w*\]|[#%_.]", "", line[:MAX_LINE_LENGTH].lower())
    names = [
        f"{'q' if match['turn'] else 't'}{match['axis']}"
        if (match := _AXIS.fullmatch(name))
        else ""
        for name in filter(None, split_fields(header))
    ]
    wanted = ["", *COLUMNS.split()[1:]]
    return tuple(map(names.index, wanted)) if sorted(names) == sorted(wanted) else None


def _parse_row(order: tuple[int, ...], line: str) -> StampedRow:
    given = split_fields(line.replace("\N{MINUS SIGN}", "-"))
    if len(given) != len(order):
        raise ValueError("not a pose")
    stamp, *fields = (given[place] for place in order)
    row = tuple(map(float, fields))
    if not is_pose(row):
        raise ValueError("not a pose")
    return parse_stamp(stamp), row
