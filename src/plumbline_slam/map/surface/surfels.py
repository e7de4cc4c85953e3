"""Surfels in a voxel hash: a surface that is the same from whichever side of a room it was seen.

A voxel holds one surfel for each way that the surfaces in it face, so the two sides of a thin wall
stay apart. The hash is open-addressed, and a voxel's surfels share its key.
"""

import math
from typing import NamedTuple

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel

VOXEL = 0.1
"""Metres."""
SAME_FACING = math.cos(math.radians(30.0))
"""Cosine of the angle within which two normals may be of one surface."""
MAX_LOAD = 0.4
"""Share of the slots that may be in use."""
EMPTY = -1
_SHADE, _WEIGHT = 6, 7

Triple = tuple[float, float, float]


class Table(NamedTuple):
    keys: Array
    """Each slot's voxel, or EMPTY. The length is a power of two."""
    surfels: Array
    """Nx8: the means of the point, the normal and the shade, and the sum of the weights."""


class SurfelMap:
    def __init__(self) -> None:
        self.table, self._count = _empty_table(1), 0

    def __len__(self) -> int:
        return self._count

    def add(self, points: Array, normals: Array, shades: Array, weights: Array) -> None:
        """Fuse points (Nx3) with their unit normals, which face the camera that saw them."""
        if self._count + len(points) > MAX_LOAD * len(self.table.keys):
            old = self.table.surfels[self.table.keys != EMPTY]
            self.table = _empty_table(2 * (self._count + len(points)) / MAX_LOAD)
            self._count = _fuse(*self.table, old)
        rows = np.column_stack([points, normals, shades, weights]).astype(float)
        self._count += _fuse(*self.table, rows)


def _empty_table(least: float) -> Table:
    slots = 1 << math.ceil(math.log2(least))
    return Table(np.full(slots, EMPTY, np.int64), np.zeros((slots, 8)))


@kernel
def _key_and_slot(point: Triple, along: Triple, metres: float, slots: int) -> tuple[int, int]:
    """Of the voxel so far `along` from a point. Keys repeat every 100 km."""
    key = 0
    for axis in range(3):
        key = key << 20 | math.floor((point[axis] + metres * along[axis]) / VOXEL) & 0xFFFFF
    # Fibonacci hashing: the multiplier is 2^64 over the golden ratio.
    mixed = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(36)
    return key, int(np.int64(mixed)) & slots - 1


@kernel
def _facing(surfels: Array, slot: int, vector: Triple) -> float:
    return (
        surfels[slot, 3] * vector[0] + surfels[slot, 4] * vector[1] + surfels[slot, 5] * vector[2]
    )


@kernel
def _from_surfel(surfels: Array, slot: int, point: Triple) -> Triple:
    return point[0] - surfels[slot, 0], point[1] - surfels[slot, 1], point[2] - surfels[slot, 2]


@kernel
def _fuse(keys: Array, surfels: Array, rows: Array) -> int:
    """Returns the number of new surfels."""
    added = 0
    for row in rows:
        normal = row[3], row[4], row[5]
        key, slot = _key_and_slot((row[0], row[1], row[2]), normal, 0.0, len(keys))
        while keys[slot] != EMPTY and (
            keys[slot] != key or _facing(surfels, slot, normal) < SAME_FACING
        ):
            slot = slot + 1 & len(keys) - 1
        added += keys[slot] == EMPTY
        keys[slot] = key
        surfels[slot, _WEIGHT] += row[_WEIGHT]
        for k in range(_WEIGHT):
            surfels[slot, k] += row[_WEIGHT] / surfels[slot, _WEIGHT] * (row[k] - surfels[slot, k])
    return added


@kernel
def nearest_plane(
    keys: Array, surfels: Array, point: Triple, normal: Triple, reach: float
) -> tuple[float, Triple, float]:
    """The first surface that faces the same way, within `reach` along the point's normal.

    Returns the point's distance before it (infinite if there is none), its normal and its shade.
    Noise spreads a surface over two voxels, so both are averaged.
    """
    for step in range(2 * int(reach / VOXEL) + 1):
        middle = VOXEL * ((step + 1) // 2) * (1 if step % 2 else -1)
        weight = shade = distance = x = y = z = 0.0
        for side in (-VOXEL / 2, VOXEL / 2):
            key, slot = _key_and_slot(point, normal, middle + side, len(keys))
            while keys[slot] != EMPTY:
                if keys[slot] == key and _facing(surfels, slot, normal) > SAME_FACING:
                    w = surfels[slot, _WEIGHT]
                    weight, shade = weight + w, shade + w * surfels[slot, _SHADE]
                    distance += w * _facing(surfels, slot, _from_surfel(surfels, slot, point))
                    x, y = x + w * surfels[slot, 3], y + w * surfels[slot, 4]
                    z += w * surfels[slot, 5]
                slot = slot + 1 & len(keys) - 1
        if weight:
            length = math.sqrt(x * x + y * y + z * z)
            return distance / length, (x / length, y / length, z / length), shade / weight
    return math.inf, normal, 0.0


@kernel
def _is_crossed(surfels: Array, slot: int, start: Triple, ray: Triple, margin: float) -> bool:
    x, y, z = _from_surfel(surfels, slot, start)
    across = _facing(surfels, slot, ray)
    share = -_facing(surfels, slot, (x, y, z)) / across
    aside = (x + share * ray[0]) ** 2 + (y + share * ray[1]) ** 2 + (z + share * ray[2]) ** 2
    return share > 0 and (1 - share) * abs(across) > margin and aside < VOXEL**2


@kernel
def _is_interior(keys: Array, surfels: Array, slot: int) -> bool:
    """Whether a surfel's surface goes on all round it. A ray may pass one at an edge."""
    x, y, z = surfels[slot, 3], surfels[slot, 4], surfels[slot, 5]
    for axis in range(3):
        if abs(surfels[slot, 3 + axis]) > 0.75:
            continue
        for side in (-VOXEL, VOXEL):
            lift = side * surfels[slot, 3 + axis]
            beside = (
                surfels[slot, 0] + side * (axis == 0) - lift * x,
                surfels[slot, 1] + side * (axis == 1) - lift * y,
                surfels[slot, 2] + side * (axis == 2) - lift * z,
            )
            if nearest_plane(keys, surfels, beside, (x, y, z), 0.0)[0] == math.inf:
                return False
    return True


@kernel
def blocking_surfels(
    keys: Array, surfels: Array, eye: Array, points: Array, margins: Array
) -> Array:
    """For each ray from `eye`, the slot of the first surfel that it passes through; or EMPTY.

    The ray's point must lie more than its margin (m) behind that surfel.
    """
    found, start = np.full(len(points), EMPTY), (eye[0], eye[1], eye[2])
    for i in range(len(points)):
        ray = points[i, 0] - eye[0], points[i, 1] - eye[1], points[i, 2] - eye[2]
        steps = int(math.sqrt(ray[0] ** 2 + ray[1] ** 2 + ray[2] ** 2) / (VOXEL / 2))
        for step in range(steps):
            key, slot = _key_and_slot(start, ray, step / steps, len(keys))
            while keys[slot] != EMPTY:
                if keys[slot] == key and _is_crossed(surfels, slot, start, ray, margins[i]):
                    found[i] = slot if _is_interior(keys, surfels, slot) else found[i]
                slot = slot + 1 & len(keys) - 1
            if found[i] != EMPTY:
                break
    return found
