"""Trajectories in the TUM format: a stamp in seconds, a position and a quaternion a line."""

from pathlib import Path

import numpy as np

from plumbline_slam.files import replacing
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.io.poses import StampedRow, is_pose, trajectory_of
from plumbline_slam.io.stamps import format_stamp, parse_stamp
from plumbline_slam.io.text_table import read_table, split_fields

__all__ = ["format_stamp", "read_trajectory", "write_trajectory"]

COLUMNS = "timestamp tx ty tz qx qy qz qw"


def read_trajectory(path: Path, notes: list[str] | None = None) -> Trajectory:
    """The poses in time order. Rows that are skipped are counted in `notes`."""
    layout = f"`{COLUMNS}` with decimal points, in seconds and metres, with a unit quaternion"
    rows = read_table(path, _parse_row, layout, notes)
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


def _parse_row(line: str) -> StampedRow:
    stamp, *fields = split_fields(line)
    row = tuple(map(float, fields))
    if not is_pose(row):
        raise ValueError("not a pose")
    return parse_stamp(stamp), row
