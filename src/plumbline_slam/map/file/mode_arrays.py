"""Validated reading of a stored map's measurements, since kernels check no index."""

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.map.slam_map import Map

Shape = tuple[int | None, ...]
"""None stands for any length."""


def shaped(stored: Map, name: str, shape: Shape, kinds: str = "iuf") -> Array:
    """One of the mode's arrays, as it is. `kinds` are NumPy's letters for types."""
    array = stored.mode_arrays.get(name)
    if array is None:
        raise damaged(name, "is missing")
    sides = zip(shape, array.shape, strict=False)
    if array.ndim != len(shape) or any(wanted not in (None, side) for wanted, side in sides):
        raise damaged(name, f"has the shape {array.shape}, which does not fit the rest")
    if array.dtype.kind not in kinds:
        raise damaged(name, f"has the wrong type, {array.dtype}")
    return array


def read(stored: Map, name: str, shape: Shape, kind: type = np.float64) -> Array:
    """As `shaped`, but finite, contiguous and of the type `kind`."""
    array = shaped(stored, name, shape, np.dtype(kind).kind)
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        raise damaged(name, "holds a value that is not a finite number")
    return np.ascontiguousarray(array, kind)


def read_indices(stored: Map, name: str, count: int, least: int, stop: int) -> Array:
    """As `read`, for `count` integers in [`least`, `stop`)."""
    array = read(stored, name, (count,), np.int64)
    if ((array < least) | (array >= stop)).any():
        raise damaged(name, f"holds a number outside {least} to {stop - 1}")
    return array


def damaged(name: str, fault: str) -> InputError:
    return InputError(f"the map is damaged: its array mode.{name} {fault}; make a new map")
