"""Validation of the arrays that every map has, so that no later step fails on them."""

import re
from collections.abc import Mapping

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.map.grid.extent import MAX_CELLS, MAX_SIDE
from plumbline_slam.map.slam_map import OCCUPIED, UNKNOWN

MAX_MAGNITUDE = 1e8
"""Limit on any coordinate, in metres: beyond UTM's, far from overflowing float32 when squared."""
MIN_RESOLUTION = 1e-4
"""Metres per cell."""
UNIT_TOLERANCE = 1e-2
"""Tolerance on a normal's length, and on the dot products of a rotation's columns."""

Layout = Mapping[str, tuple[type, tuple[int | str, ...]]]
"""Each array's type and shape. A letter stands for the same length wherever it occurs."""
REQUIRED: Layout = {
    "mode": (np.str_, ()),
    "is_level": (np.bool_, ()),
    "floor_height": (np.float64, ()),
    "keyframe_stamps": (np.int64, ("K",)),
    "keyframe_poses": (np.float64, ("K", 4, 4)),
    "loops": (np.int64, ("L", 2)),
    "wall_angles": (np.float64, ("W",)),
    "plane_normals": (np.float64, ("P", 3)),
    "plane_offsets": (np.float64, ("P",)),
    "plane_corners": (np.float64, ("P", 4, 3)),
    "lines": (np.float64, ("A", 2, 3)),
    "points": (np.float32, ("N", 3)),
    "point_shades": (np.uint8, ("N",)),
    "grid_cells": (np.int8, ("rows", "columns")),
    "grid_resolution": (np.float64, ()),
    "grid_origin": (np.float64, (2,)),
}
OPTIONAL: Layout = {
    "mode.run_starts": (np.int64, ("R",)),
    "mode.map_from_board": (np.float64, (4, 4)),
    "mode.board_outline": (np.float64, (4, 3)),
}
"""The arrays of a mode that are read outside it. The mode checks its others."""
_SOURCE_KINDS = {"U": "U", "b": "b", "i": "iu", "u": "iu", "f": "fiu"}
"""The kinds of type from which each kind is converted."""


def checked_arrays(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """The same arrays, the common ones in their documented types. Raises `InputError`."""
    checked = dict(arrays)
    lengths: dict[str, int] = {}
    for name, (scalar, shape) in {**REQUIRED, **OPTIONAL}.items():
        if name in arrays:
            _check_shape(name, arrays[name], shape, lengths)
            checked[name] = _converted(name, arrays[name], np.dtype(scalar))
        else:
            _require(name in OPTIONAL, name, "is missing")
    is_name = re.fullmatch(r"\w{1,64}", str(checked["mode"]), re.ASCII) is not None
    _require(is_name, "mode", "is not the name of a mode")
    _check_geometry(checked)
    _check_grid(checked)
    _check_mode_arrays(checked)
    return checked


def _require(holds: bool | np.bool_, name: str, fault: str) -> None:
    if not holds:
        raise InputError(f"array {name!r} {fault}")


def _check_shape(
    name: str, array: Array, shape: tuple[int | str, ...], lengths: dict[str, int]
) -> None:
    if array.ndim == len(shape):
        for side, length in zip(shape, array.shape, strict=True):
            if isinstance(side, str):
                lengths.setdefault(side, length)
    wanted = tuple(lengths.get(side, side) if isinstance(side, str) else side for side in shape)
    text = ", ".join(map(str, wanted))
    _require(array.shape == wanted, name, f"has the shape {array.shape}, not ({text})")


def _converted(name: str, array: Array, dtype: np.dtype) -> Array:
    is_alike = array.dtype.kind in _SOURCE_KINDS[dtype.kind]
    _require(is_alike or not array.size, name, f"has the type {array.dtype}, not {dtype.name}")
    if not array.size:
        return np.empty(array.shape, dtype)
    if dtype.kind == "f" and not (name == "floor_height" and np.isnan(array)):
        low, high = float(array.min()), float(array.max())
        is_sane = low >= -MAX_MAGNITUDE and high <= MAX_MAGNITUDE
        _require(is_sane, name, f"has a value that is not finite, or beyond {MAX_MAGNITUDE:g}")
    elif dtype.kind in "iu":
        _check_range(name, array, np.iinfo(dtype).min, np.iinfo(dtype).max)
    return array.astype(dtype, copy=False)


def _check_range(name: str, array: Array, low: int, high: int) -> None:
    is_inside = not array.size or (low <= int(array.min()) and int(array.max()) <= high)
    _require(is_inside, name, f"has a value outside {low} to {high}")


def _check_geometry(arrays: Mapping[str, Array]) -> None:
    for name in ("keyframe_poses", "mode.map_from_board"):
        if name in arrays:
            _require(_are_rigid(arrays[name].reshape(-1, 4, 4)), name, "is not a rigid motion")
    lengths = np.linalg.norm(arrays["plane_normals"], axis=1)
    _require(np.allclose(lengths, 1, atol=UNIT_TOLERANCE), "plane_normals", "is not of unit length")
    _check_range("loops", arrays["loops"], 0, len(arrays["keyframe_stamps"]) - 1)


def _are_rigid(poses: Array) -> bool:
    rotations = poses[:, :3, :3]
    return bool(
        np.allclose(rotations @ rotations.transpose(0, 2, 1), np.eye(3), atol=UNIT_TOLERANCE)
        and np.allclose(poses[:, 3], [0, 0, 0, 1], atol=UNIT_TOLERANCE)
        and (np.linalg.det(rotations) > 0).all()
    )


def _check_grid(arrays: Mapping[str, Array]) -> None:
    cells = arrays["grid_cells"]
    _require(
        0 < cells.size <= MAX_CELLS and max(cells.shape) <= MAX_SIDE,
        "grid_cells",
        f"has the shape {cells.shape}: a grid has 1 to {MAX_CELLS:,} cells, and {MAX_SIDE} a side",
    )
    _check_range("grid_cells", cells, UNKNOWN, OCCUPIED)
    is_usable = float(arrays["grid_resolution"]) >= MIN_RESOLUTION
    _require(is_usable, "grid_resolution", f"is below {MIN_RESOLUTION:g} m")


def _check_mode_arrays(arrays: Mapping[str, Array]) -> None:
    starts = arrays.get("mode.run_starts", np.zeros(1, np.int64))
    if "mode.run_starts" in arrays:
        _check_range("mode.run_starts", starts, 0, len(arrays["keyframe_stamps"]) - 1)
        rises = len(starts) > 0 and starts[0] == 0 and (np.diff(starts) > 0).all()
        _require(rises, "mode.run_starts", "does not rise from 0")
    later_runs = {f"run{number}" for number in range(2, len(starts) + 1)}
    for name, array in arrays.items():
        if name.startswith("mode."):
            _require(array.dtype.kind in "biufc", name, "does not hold numbers")
        if run := re.match(r"mode\.(run\d+)\.", name):
            _require(run[1] in later_runs, name, "is of a run that 'mode.run_starts' lacks")
