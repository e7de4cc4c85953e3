"""Door openings: gaps of a door's width in a wall, with free space through them."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from plumbline_slam.core.arrays import Array, stretches
from plumbline_slam.map.floor_plan.faces import Face
from plumbline_slam.map.grid.cells import values_at
from plumbline_slam.map.slam_map import FREE, OccupancyGrid

WIDTHS = (0.45, 1.25)
"""Minimum and maximum metres between jambs. A wider opening joins two spaces into one room."""
PARALLEL = math.cos(math.radians(5.0))
"""Minimum dot product of the normals of parallel faces."""
IN_LINE = 0.12
"""Metres by which two faces of one wall may be out of line."""
MAX_THICKNESS = 0.35
"""Metres between the two faces of a wall."""
THROUGH = np.linspace(-0.35, 0.25, 13)
"""Offsets in front of a face at which an opening is tested for free space, in metres."""
MIN_PASSAGE = 0.3
"""Metres of an opening's width that must be free all the way through."""
SAME_DOOR = 0.5
"""Distance between centres below which two openings are one, in metres."""


def find_doors(faces: Sequence[Face], grid: OccupancyGrid) -> Array:
    """The jambs (Dx2x2) of each opening: in the middle of the wall if both its faces show it."""
    ends = np.reshape([face.ends for face in faces], (-1, 2, 2))
    normals = np.reshape([face.normal for face in faces], (-1, 2))
    doors: list[list[Array]] = []
    for face in sorted(faces, key=lambda face: -face.length):
        for gap in _gaps_beside(face, ends, normals):
            if not _is_passable(face, gap, grid):
                continue
            jambs = face.at(gap)
            for door in doors:
                if math.dist(door[0].mean(axis=0), jambs.mean(axis=0)) < SAME_DOOR:
                    if len(door) == 1 and (door[0][1] - door[0][0]) @ face.tangent < -WIDTHS[0]:
                        door.append(jambs[::-1])
                    break
            else:
                doors.append([jambs])
    return np.reshape([np.mean(door, axis=0) for door in doors], (-1, 2, 2))


def _gaps_beside(face: Face, ends: Array, normals: Array) -> Iterator[Array]:
    """Door-sized gaps from each end of a face to its wall's continuation, or to a crossing wall."""
    alongs, outs = ends @ face.tangent, ends @ face.normal - face.offset
    facing, out = normals @ face.normal, outs.mean(axis=1)
    is_same = (facing > PARALLEL) & (np.abs(out) < IN_LINE)
    is_back = (facing < -PARALLEL) & (out < 0) & (out > -MAX_THICKNESS)
    is_across = (outs.min(axis=1) < -IN_LINE) & (outs.max(axis=1) > IN_LINE)
    for jamb, way in zip(face.span, (-1, 1), strict=True):
        beyond = way * (alongs - jamb)
        nearest, farthest = beyond.min(axis=1), beyond.max(axis=1)
        # Only a thin wall has a door in a corner: a corridor's bend looks the same otherwise.
        is_thin = (is_back & (np.abs(farthest) < MAX_THICKNESS)).any()
        closes = is_same & (farthest > IN_LINE)
        if not (nearest[closes] < WIDTHS[1]).any():
            closes = (is_back | is_across & is_thin) & (farthest > MAX_THICKNESS)
        width = nearest[closes].min(initial=np.inf)
        if WIDTHS[0] <= width <= WIDTHS[1]:
            yield np.sort([jamb, jamb + way * width])


def _is_passable(face: Face, gap: Array, grid: OccupancyGrid) -> bool:
    along = np.arange(gap[0], gap[1], grid.resolution)
    is_free = values_at(grid.cells, grid, face.at(along[:, None], THROUGH)) == FREE
    widest = np.diff(stretches(is_free.all(axis=1))).max(initial=0)
    return bool(widest * grid.resolution >= MIN_PASSAGE)
