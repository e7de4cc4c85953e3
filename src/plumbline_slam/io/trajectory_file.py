"""Trajectories in the TUM format: a stamp in seconds, a position and a quaternion a line."""

from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from plumbline_slam.core.files import replacing
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.io.pose_columns import TUM_COLUMNS, Columns, named_columns
from plumbline_slam.io.poses import StampedRow, is_pose, trajectory_of
from plumbline_slam.io.stamps import format_stamp, parse_stamp, unix_stamp
from plumbline_slam.io.text_table import (
    MAX_LINE_LENGTH,
    SEPARATORS,
    parse_table,
    read_lines,
    split_fields,
)

COLUMNS = "timestamp tx ty tz qx qy qz qw"
HEADER_LINES = 20
"""Number of leading lines searched for a header that names the columns."""
SAMPLE_LINES = 1000
"""Number of lines sampled to choose the header interpretation that gives unit quaternions."""


def read_trajectory(path: Path, notes: list[str] | None = None) -> Trajectory:
    """The poses in time order. Rows that are skipped are counted in `notes`."""
    layout = f"`{COLUMNS}` with decimal points, in seconds and metres, with a unit quaternion"
    lines = read_lines(path)
    candidates: list[Columns] = []
    for number, line in enumerate(lines[:HEADER_LINES]):
        if named := list(named_columns(line[:MAX_LINE_LENGTH])):
            candidates, lines[number] = candidates + named, ""
    sample = lines[:: len(lines) // SAMPLE_LINES + 1]
    columns = max(candidates or [TUM_COLUMNS], key=partial(_fitting_rows, lines=sample))
    if notes is not None and columns != TUM_COLUMNS:
        notes.append(f"{path.name}: the columns are taken in the order that its header names")
    rows = parse_table(path, lines, partial(_parse_row, columns), layout, notes)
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


def _parse_row(columns: Columns, line: str) -> StampedRow:
    given = split_fields(line.replace("\N{MINUS SIGN}", "-"))
    if len(given) != columns.fields:
        raise ValueError("not a pose")
    stamp, *fields = (given[index] for index in columns.order)
    row = tuple(map(float, fields))
    if not is_pose(row):
        raise ValueError("not a pose")
    return (stamp.isdecimal() and unix_stamp(int(stamp))) or parse_stamp(stamp), row


def _fitting_rows(columns: Columns, lines: list[str]) -> int:
    count = 0
    for line in lines:
        with suppress(ValueError):
            count += bool(_parse_row(columns, line[:MAX_LINE_LENGTH].strip().strip(SEPARATORS)))
    return count
