"""The map's file: a versioned `.npz` of plain arrays. docs/formats.md lists them."""

import zipfile
import zlib
from pathlib import Path

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.errors import InputError
from plumbline_slam.files import replacing
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.maps.slam_map import Map, MapPlanes, OccupancyGrid

FORMAT_NAME = "plumbline map"
FORMAT_VERSION = 2
_FIRST_WITH_LINES = 2
_MODE_PREFIX = "mode."


def save_map(path: Path | str, slam_map: Map) -> None:
    """Write the map. An existing file is replaced only once the new one is whole."""
    arrays = {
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
    with replacing(Path(path)) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, **arrays)  # type: ignore[arg-type, unused-ignore]


def load_map(path: Path | str) -> Map:
    """Read a map that this or an earlier release wrote."""
    arrays = _read_arrays(Path(path))
    if str(arrays.get("format")) != FORMAT_NAME:
        raise InputError(f"{path} is not a Plumbline map")
    try:
        version = int(arrays["version"])
        if version <= FORMAT_VERSION:
            return _map_of(arrays, version)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: an array is missing or wrong: {error}") from error
    raise InputError(
        f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}; "
        "upgrade Plumbline"
    )


def _read_arrays(path: Path) -> dict[str, Array]:
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            return dict(archive)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError) as error:
        raise InputError(f"{path} is not a Plumbline map, or is cut short: {error}") from error


def _map_of(arrays: dict[str, Array], version: int) -> Map:
    resolution = float(arrays["grid_resolution"])
    return Map(
        mode=str(arrays["mode"]),
        is_level=bool(arrays["is_level"]),
        floor_height=float(arrays["floor_height"]),
        keyframes=Trajectory(arrays["keyframe_stamps"], arrays["keyframe_poses"]),
        loops=arrays["loops"],
        wall_angles=arrays["wall_angles"],
        planes=MapPlanes(arrays["plane_normals"], arrays["plane_offsets"], arrays["plane_corners"]),
        lines=arrays["lines"] if version >= _FIRST_WITH_LINES else np.empty((0, 2, 3)),
        points=arrays["points"],
        point_shades=arrays["point_shades"],
        grid=OccupancyGrid(arrays["grid_cells"], resolution, arrays["grid_origin"]),
        mode_arrays={
            name.removeprefix(_MODE_PREFIX): array
            for name, array in arrays.items()
            if name.startswith(_MODE_PREFIX)
        },
    )
