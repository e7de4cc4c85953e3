"""Associating observations with planes, and merging duplicate planes.

Planes are their normals (Px3), offsets (P) and their observations' bounding boxes (Px2x4: minimum
and maximum corner). The fourth coordinate is the id of the map's connected part. Planes of
different parts would match only by chance, and nearly parallel ones would slide a part by metres.
"""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.structure.evidence import SAME_DIRECTION

MAX_GAP = 1.5
"""Maximum gap between patches of one plane, in metres. Farther ones may be coplanar by chance."""
MERGE_METRES = 0.03
"""Distance of a plane's centre or observations from a neighbour that merges them, in metres. Noisy
observations use their wider gates."""
PARALLEL = math.cos(SAME_DIRECTION)


@kernel
def match_observations(
    normals: Array, offsets: Array, boxes: Array, count: int, centres: Array, gates: Array
) -> Array:
    """Each observation's plane id. The observations are the rows after the first `count` planes.

    One whose residual to every plane exceeds its gate becomes the next plane. Works in place.
    """
    owners, first = np.empty(len(centres), np.int64), count
    for n in range(len(centres)):
        own, best, least = first + n, count, gates[n]
        for plane in range(count):
            if _are_neighbours(normals, boxes, plane, own):
                residual = abs(_dot(normals, plane, centres, n) - offsets[plane])
                if residual < least:
                    best, least = plane, residual
        if best == count:
            count, offsets[best] = count + 1, offsets[own]
            for i in range(3):
                normals[best, i] = normals[own, i]
            for i in range(4):
                boxes[best, 0, i], boxes[best, 1, i] = boxes[own, 0, i], boxes[own, 1, i]
        _widen(boxes, best, own)
        owners[n] = best
    return owners


@kernel
def merge_duplicate_planes(
    normals: Array,
    offsets: Array,
    boxes: Array,
    order: Array,
    owners: Array,
    centres: Array,
    gates: Array,
    shares: Array,
) -> None:
    """Move each plane's observations to a neighbour later in `order` that fits them, in place.

    The last four arguments are per observation; `shares` are their weights.
    """
    members, middle = np.empty(len(owners), np.int64), np.empty((1, 3))
    for rank in range(len(order)):
        plane, count, weight = order[rank], 0, 0.0
        for n in range(len(owners)):
            if owners[n] == plane:
                members[count], count, weight = n, count + 1, weight + shares[n]
        for i in range(3):
            middle[0, i] = (boxes[plane, 0, i] + boxes[plane, 1, i]) / 2
        height, best, least = _dot(normals, plane, middle, 0) - offsets[plane], plane, 1.0
        for i in range(3):
            middle[0, i] -= height * normals[plane, i]
        for duplicate in order[rank + 1 :]:
            if count and _are_neighbours(normals, boxes, duplicate, plane):
                residual_sum = 0.0
                for n in members[:count]:
                    residual = abs(_dot(normals, duplicate, centres, n) - offsets[duplicate])
                    residual_sum += shares[n] * residual / max(gates[n], MERGE_METRES)
                apart = abs(_dot(normals, duplicate, middle, 0) - offsets[duplicate])
                residual = min(residual_sum / weight, apart / MERGE_METRES)
                if residual < least:
                    best, least = duplicate, residual
        for n in members[:count]:
            owners[n] = best
        _widen(boxes, best, plane)


@kernel
def _dot(first: Array, i: int, second: Array, j: int) -> float:
    return first[i, 0] * second[j, 0] + first[i, 1] * second[j, 1] + first[i, 2] * second[j, 2]


@kernel
def _are_neighbours(normals: Array, boxes: Array, a: int, b: int) -> bool:
    """Whether two planes of one part face one way, and are within MAX_GAP along every axis."""
    for i in range(3):
        if max(boxes[a, 0, i] - boxes[b, 1, i], boxes[b, 0, i] - boxes[a, 1, i]) > MAX_GAP:
            return False
    return boxes[a, 0, 3] == boxes[b, 0, 3] and _dot(normals, a, normals, b) > PARALLEL


@kernel
def _widen(boxes: Array, plane: int, other: int) -> None:
    for i in range(3):
        boxes[plane, 0, i] = min(boxes[plane, 0, i], boxes[other, 0, i])
        boxes[plane, 1, i] = max(boxes[plane, 1, i], boxes[other, 1, i])
