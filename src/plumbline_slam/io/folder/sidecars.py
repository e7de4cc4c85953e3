"""The times and the reference poses that come with a folder's images, by frame number.

Poses are `world_from_camera`, of the optical frame. They are for the report, and no mode sees them.
A file that is not as expected raises `InputError`, `ValueError`, `LookupError` or `TypeError`.
"""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.files.reading import read_text
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.io.folder.image_names import frame_numbers
from plumbline_slam.io.folder.patterns import FolderIndex
from plumbline_slam.io.poses import is_pose
from plumbline_slam.io.stamps import parse_stamp
from plumbline_slam.io.text_table import MAX_TABLE_BYTES, named_rows, number_rows

Times = Callable[[Path, FolderIndex], dict[float, int]]
Poses = Callable[[Path, FolderIndex], dict[float, Array]]

RECORD3D_FILE = r"metadata(?:\.json)?"
ARKIT_FROM_OPTICAL = np.diag([1.0, -1.0, -1.0, 1.0])
"""ARKit's camera looks along -z, with y up."""


def matrix_files(root: Path, index: FolderIndex) -> dict[float, Array]:
    """A 4x4 matrix for each frame, as ScanNet and 7-Scenes have."""
    patterns = r"poses?/.*\d.*\.txt", r".*\d.*pose\.txt"
    files = next((files for each in patterns for files in index.files(root, each)), [])
    matrices = (np.reshape(_rows(file), (4, 4)) for file in files)
    return dict(zip(frame_numbers(files), matrices, strict=True))


def matrix_rows(root: Path, index: FolderIndex, pattern: str) -> dict[float, Array]:
    """One file of 4x4 matrices, on a line each or on four, as Replica's and Redwood's .log are."""
    rows = [row for row in _table(root, index, pattern) if len(row) in (4, 16)]
    return dict(enumerate(np.reshape(rows, (-1, 4, 4))))


def any_matrices(root: Path, index: FolderIndex) -> dict[float, Array]:
    return matrix_files(root, index) or matrix_rows(root, index, r"traj\.txt|poses\.txt|.*\.log")


def arkit_poses(root: Path, index: FolderIndex) -> dict[float, Array]:
    """Rows of a time, which the images' names have to a millisecond, and `camera_from_world`."""
    return {
        round(row[0], 3): se3.invert(
            se3.compose(Rotation.from_rotvec(row[1:4]).as_matrix(), np.array(row[4:7]))
        )
        for row in _table(root, index, r"lowres_wide\.traj")
    }


def stray_times(root: Path, index: FolderIndex) -> dict[float, int]:
    return {float(row["frame"]): parse_stamp(row["timestamp"]) for row in _stray_rows(root, index)}


def stray_poses(root: Path, index: FolderIndex) -> dict[float, Array]:
    """Stray Scanner's poses, without the NaN ones that a phone with no LiDAR writes."""
    poses = {}
    for row in _stray_rows(root, index):
        names = "x", "y", "z", "qx", "qy", "qz", "qw" if "qw" in row else "w"
        if is_pose(pose := tuple(float(row[name]) for name in names)):
            poses[float(row["frame"])] = _pose(pose[:3], pose[3:])
    return poses


def scanner_app_times(root: Path, index: FolderIndex) -> dict[float, int]:
    frames = _scanner_app_frames(root, index)
    return {n: parse_stamp(repr(each["time"])) for n, each in frames.items() if "time" in each}


def scanner_app_poses(root: Path, index: FolderIndex) -> dict[float, Array]:
    return {
        number: np.reshape(each["cameraPoseARFrame"], (4, 4)) @ ARKIT_FROM_OPTICAL
        for number, each in _scanner_app_frames(root, index).items()
    }


def record3d_times(root: Path, index: FolderIndex) -> dict[float, int]:
    content = _json(index.files(root, RECORD3D_FILE)[0][0])
    if "frameTimestamps" in content:
        return dict(enumerate(parse_stamp(repr(each)) for each in content["frameTimestamps"]))
    period = NS_PER_SECOND / max(content["fps"], 1)
    return {number: round(number * period) for number in range(len(content["poses"]))}


def record3d_poses(root: Path, index: FolderIndex) -> dict[float, Array]:
    """Each is a quaternion, with w last, and then a position."""
    rows = _json(index.files(root, RECORD3D_FILE)[0][0])["poses"]
    return dict(enumerate(_pose(row[4:], row[:4]) @ ARKIT_FROM_OPTICAL for row in rows))


def _stray_rows(root: Path, index: FolderIndex) -> list[dict[str, str]]:
    """The rows of odometry.csv. Empty for the app's first version, which wrote no times."""
    file = index.files(root, r"odometry\.csv")[0][0]
    rows = named_rows(read_text(file, MAX_TABLE_BYTES), "timestamp", "frame")
    return [row for row in rows if {"timestamp", "frame", "qz"} <= row.keys()]


def _scanner_app_frames(root: Path, index: FolderIndex) -> dict[float, Any]:
    (files,) = index.files(root, r"frame_\d+\.json")
    return dict(zip(frame_numbers(files), map(_json, files), strict=True))


def _pose(position: Any, quaternion: Any) -> Array:
    return se3.from_quaternion(np.array(position, float), np.array(quaternion, float))


def _table(root: Path, index: FolderIndex, pattern: str) -> list[list[float]]:
    return next((_rows(files[0]) for files in index.files(root, pattern)), [])


def _rows(file: Path) -> list[list[float]]:
    return number_rows(read_text(file, MAX_TABLE_BYTES))


def _json(file: Path) -> Any:
    return json.loads(read_text(file))
