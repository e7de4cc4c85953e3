"""The map's file: a versioned `.npz` of plain arrays. docs/reference/formats.md lists them."""

import os
from pathlib import Path

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.map.file.archive import Archive, open_archive, write_archive
from plumbline_slam.map.file.checks import checked_arrays
from plumbline_slam.map.file.migrations import migrated
from plumbline_slam.map.slam_map import Map, MapPlanes, OccupancyGrid

FORMAT_NAME = "plumbline map"
FORMAT_VERSION = 4
_MODE_PREFIX = "mode."
_EXPECTED = "a Plumbline map"


def save_map(path: Path | str, slam_map: Map) -> None:
    """Write the map. An existing file is replaced only by one that is whole and would load."""
    path, arrays = Path(path), _arrays_of(slam_map)
    if os.path.lexists(path):
        try:
            checked_arrays(arrays)
        except InputError as error:
            raise InputError(f"{path} is kept, as the new map is damaged: {error}") from error
    write_archive(path, arrays)


def unjoined_name(rank: int) -> str:
    """File name (or suffix) of an unjoined part of the map. Rank 0 is the largest."""
    return f"unjoined-{rank + 1}.npz" if rank else "unjoined.npz"


def load_map(path: Path | str) -> Map:
    """Read a map that this or an earlier release wrote. Raises `InputError` with the reason."""
    with open_archive(Path(path), _EXPECTED) as archive:
        version = _version_of(archive, path)
        arrays = migrated(archive.read_all(), version)
    try:
        return _map_of(checked_arrays(arrays))
    except InputError as error:
        raise InputError(f"{path} is damaged: {error}") from error


def _version_of(archive: Archive, path: Path | str) -> int:
    """Read first, since a foreign or newer file is not to be judged by its other arrays."""
    name = archive.read("format") if "format" in archive else np.empty(0)
    if name.shape or name.tobytes() != np.array(FORMAT_NAME).tobytes():
        raise InputError(f"{path} is not {_EXPECTED}: it is an archive of something else")
    version = archive.read("version") if "version" in archive else np.empty(0)
    if version.shape or version.dtype.kind not in "iu" or version < 1:
        raise InputError(f"{path} is damaged: array 'version' is not a positive integer")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}; "
            "upgrade Plumbline"
        )
    return int(version)


def _arrays_of(slam_map: Map) -> dict[str, Array]:
    values = {
        "format": FORMAT_NAME,
        "version": FORMAT_VERSION,
        "mode": slam_map.mode,
        "is_level": slam_map.is_level,
        "floor_height": slam_map.floor_height,
        "keyframe_stamps": slam_map.keyframes.stamps,
        "keyframe_poses": slam_map.keyframes.poses,
        "loops": slam_map.loops,
        "wall_angles": slam_map.wall_angles,
        "plane_normals": slam_map.planes.normals,
        "plane_offsets": slam_map.planes.offsets,
        "plane_corners": slam_map.planes.corners,
        "lines": slam_map.lines,
        "points": slam_map.points,
        "point_shades": slam_map.point_shades,
        "grid_cells": slam_map.grid.cells,
        "grid_resolution": slam_map.grid.resolution,
        "grid_origin": slam_map.grid.origin,
        **{_MODE_PREFIX + name: array for name, array in slam_map.mode_arrays.items()},
    }
    return {name: np.asarray(value) for name, value in values.items()}


def _map_of(arrays: dict[str, Array]) -> Map:
    resolution = float(arrays["grid_resolution"])
    return Map(
        mode=str(arrays["mode"]),
        is_level=bool(arrays["is_level"]),
        floor_height=float(arrays["floor_height"]),
        keyframes=Trajectory(arrays["keyframe_stamps"], arrays["keyframe_poses"]),
        loops=arrays["loops"],
        wall_angles=arrays["wall_angles"],
        planes=MapPlanes(arrays["plane_normals"], arrays["plane_offsets"], arrays["plane_corners"]),
        lines=arrays["lines"],
        points=arrays["points"],
        point_shades=arrays["point_shades"],
        grid=OccupancyGrid(arrays["grid_cells"], resolution, arrays["grid_origin"]),
        mode_arrays={
            name.removeprefix(_MODE_PREFIX): array
            for name, array in arrays.items()
            if name.startswith(_MODE_PREFIX)
        },
    )
