"""A stored map's keyframes as the wheeled modes' locator needs them, read with care."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.errors import InputError
from plumbline_slam.maps.slam_map import Map
from plumbline_slam.pipeline.particle_messages import HalfLines
from plumbline_slam.vision.gist import CROPS, WORDS


@dataclass(frozen=True)
class LineViews:
    poses: Array
    """Kx4x4: each `map_from_camera`."""
    heights: Array
    """Of each camera above the floor."""
    gists: Array
    known: Array
    """At most so many of each one's segments have a depth."""
    lines: Callable[[int], HalfLines]
    """One's segments, with their rays along the axes of its optical frame."""

    @staticmethod
    def of(stored: Map, known: Array, lines: Callable[[int], HalfLines]) -> "LineViews":
        count = len(stored.keyframes)
        heights = read(stored, "ground_from_camera", (count, 4, 4))[:, 2, 3]
        gists = read(stored, "gists", (count, len(CROPS), WORDS), np.uint64)
        return LineViews(stored.keyframes.poses, heights, gists, known, lines)


def read(stored: Map, name: str, shape: tuple[int | None, ...], kind: type = np.float64) -> Array:
    """One of the mode's arrays, of finite numbers. None stands for any length."""
    array = stored.mode_arrays.get(name)
    if array is None:
        raise damaged(name, "is missing")
    is_shaped = array.ndim == len(shape) and all(
        wanted in (None, found) for wanted, found in zip(shape, array.shape, strict=True)
    )
    if not is_shaped or array.dtype.kind != np.dtype(kind).kind:
        wanted = "x".join("N" if length is None else str(length) for length in shape)
        raise damaged(name, f"is {array.dtype} of {array.shape}, not {np.dtype(kind)} of {wanted}")
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        raise damaged(name, "holds a value that is not a finite number")
    return np.ascontiguousarray(array, kind)


def read_indices(stored: Map, name: str, count: int, least: int, stop: int) -> Array:
    """The same, of `count` whole numbers from `least` to before `stop`."""
    array = read(stored, name, (count,), np.int64)
    if ((array < least) | (array >= stop)).any():
        raise damaged(name, f"holds a number outside {least} to {stop - 1}")
    return array


def damaged(name: str, fault: str) -> InputError:
    return InputError(f"the map is damaged: its array mode.{name} {fault}; make a new map")
