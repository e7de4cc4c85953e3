"""The vertical faces in a map, seen from above: walls and furniture."""

import math
from dataclasses import dataclass

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.map.grid.cells import centres_of, values_at
from plumbline_slam.map.slam_map import FREE, OCCUPIED, Map, OccupancyGrid

MAX_LEAN = math.radians(10.0)
"""Maximum tilt of a wall from the vertical."""
ON_PLANE = 0.04
"""Metres from a plane within which a point lies on it."""
BODY = (0.15, 1.85)
"""Metres above the floor between which a wall is solid and a doorway is open."""
COLUMN = 0.04
"""Width of the bins (columns) in which a plane's points are counted, in metres."""
MIN_COLUMN = 4
"""Minimum points per column. Fewer are the edge of a level surface, such as a table top."""
ACROSS = np.array([-2, -1, 0, 1])
"""Offsets in front of a plane, in cells. Where all are free, the plane is not solid."""
TALL = 2.2
"""Height above the floor from which a face is a wall, in metres."""
LOW, LOW_SHARE = 1.3, 0.65
"""A face is furniture if it ends below `LOW` metres and below `LOW_SHARE` of the highest face."""
TOP_QUANTILE = 0.75
"""Quantile of the columns' tops taken as a face's height. The highest belong to adjoining walls."""
MAX_BREAK = 0.25
"""Maximum gap without evidence within one face, in metres."""
MIN_LENGTH = 0.25
"""Minimum face length, in metres. A wall that merely crosses a plane leaves a shorter trace."""
ON_ROW = 1.3
"""Inlier distance of an obstacle from a row's centre line, in cells."""
MIN_FILL = 0.6
"""Minimum occupied fraction of a row's length."""


@dataclass(frozen=True)
class Face:
    """A segment of the line `normal @ x == offset`, seen from where the normal points."""

    normal: Array
    offset: float
    span: tuple[float, float]
    """Start and end, in metres along `tangent`."""
    is_tall: bool = False

    @property
    def tangent(self) -> Array:
        """Along the face, with the side that it was seen from on the left."""
        return np.array([self.normal[1], -self.normal[0]])

    @property
    def length(self) -> float:
        return self.span[1] - self.span[0]

    @property
    def ends(self) -> Array:
        return self.at(np.array(self.span))

    def at(self, along: Array, out: Array | float = 0.0) -> Array:
        """The points `along` metres along the line and `out` in front of it. Both broadcast."""
        across = np.asarray(self.offset + out)
        return np.asarray(along)[..., None] * self.tangent + across[..., None] * self.normal


def find_faces(slam_map: Map) -> list[Face]:
    """From the planes and the cloud where the map has both, and else from the grid."""
    if len(slam_map.planes) and len(slam_map.points):
        return _of_planes(slam_map)
    return _of_grid(slam_map.grid, slam_map.wall_angles)


def _of_planes(slam_map: Map) -> list[Face]:
    """A plane spans doorways and rooms. The cloud tells where it is solid, and how high."""
    planes, floor, grid = slam_map.planes, slam_map.floor_height, slam_map.grid
    if math.isnan(floor):
        floor = float(planes.corners[..., 2].min())
    points = slam_map.points[slam_map.points[:, 2] > floor + BODY[0]]
    places, heights = np.ascontiguousarray(points[:, :2]), points[:, 2] - floor
    found = []
    for normal, corners in zip(planes.normals, planes.corners, strict=True):
        if abs(normal[2]) > math.sin(MAX_LEAN):
            continue
        level = normal[:2] / np.linalg.norm(normal[:2])
        line = Face(level, float(corners[:, :2].mean(axis=0) @ level), (0.0, 0.0))
        near = np.flatnonzero(np.abs(places @ level.astype(np.float32) - line.offset) < ON_PLANE)
        extent = corners[:, :2] @ line.tangent
        first, count = extent.min(), int(np.ptp(extent) / COLUMN) + 1
        columns = np.floor((places[near] @ line.tangent - first) / COLUMN).astype(int)
        is_within = (columns >= 0) & (columns < count)
        columns, ups = columns[is_within], heights[near[is_within]]
        tops = np.zeros(count)
        np.maximum.at(tops, columns, np.minimum(ups, corners[:, 2].max() - floor))
        is_filled = np.bincount(columns[ups < BODY[1]], minlength=count) >= MIN_COLUMN
        # The cloud keeps a person who stood in a doorway, but the grid has since cleared them.
        across = line.at(
            first + (np.arange(count)[:, None] + 0.5) * COLUMN, ACROSS * grid.resolution
        )
        solid = np.flatnonzero(
            is_filled & (values_at(grid.cells, grid, across) != FREE).any(axis=1)
        )
        for run in _runs(solid * COLUMN):
            span = first + solid[run[0]] * COLUMN, first + (solid[run[-1]] + 1) * COLUMN
            top = float(np.quantile(tops[solid[run]], TOP_QUANTILE))
            if span[1] - span[0] >= MIN_LENGTH:
                found.append((Face(level, line.offset, span, top >= TALL), top))
    low = min(LOW, LOW_SHARE * max((top for _, top in found), default=0.0))
    return [face for face, top in found if top >= low]


def _of_grid(grid: OccupancyGrid, wall_angles: Array) -> list[Face]:
    """Rows of obstacles along the walls' directions, with free space before them."""
    obstacles, cell = centres_of(grid.cells == OCCUPIED, grid), grid.resolution
    faces = []
    for angle in (*wall_angles, *(wall_angles + math.pi)):
        normal = np.array([math.cos(angle), math.sin(angle)])
        before = [values_at(grid.cells, grid, obstacles + k * cell * normal) for k in (1, 2, 3)]
        is_front = (before[0] != OCCUPIED) & (before[1] == FREE) & (before[2] == FREE)
        faces += _rows(obstacles[is_front], normal, cell)
    return faces


def _rows(points: Array, normal: Array, cell: float) -> list[Face]:
    """Extract faces greedily, the row with the most points first."""
    alongs, offsets = points @ (normal[1], -normal[0]), points @ normal
    order = np.argsort(offsets)
    alongs, offsets, faces = alongs[order], offsets[order], []
    while len(offsets):
        firsts, lasts = (np.searchsorted(offsets, offsets + k * ON_ROW * cell) for k in (-1, 1))
        best = np.argmax(lasts - firsts)
        row = np.arange(firsts[best], lasts[best])
        if len(row) * cell < MIN_LENGTH:
            break
        row = row[np.argsort(alongs[row])]
        for run in _runs(alongs[row]):
            span = alongs[row[run[0]]] - cell / 2, alongs[row[run[-1]]] + cell / 2
            length = span[1] - span[0]
            if length >= MIN_LENGTH and len(run) * cell >= MIN_FILL * length:
                faces.append(Face(normal, float(offsets[row[run]].mean()), span))
        alongs, offsets = np.delete(alongs, row), np.delete(offsets, row)
    return faces


def _runs(alongs: Array) -> list[Array]:
    """Indices of the sorted positions, split at each gap over `MAX_BREAK`."""
    breaks = np.flatnonzero(np.diff(alongs) > MAX_BREAK) + 1
    return np.split(np.arange(len(alongs)), breaks) if len(alongs) else []
