"""Adding a later run to a stored map. Nothing that is stored moves."""

import math
from dataclasses import replace

import numpy as np
import scipy  # It loads `ndimage` on first use, which most runs never come to.

from plumbline_slam.core.arrays import Array, joined, rows_of
from plumbline_slam.geometry import se2, se3
from plumbline_slam.map.grid.cells import cells_at, centres_of, values_at
from plumbline_slam.map.grid.extent import BASE_MARGIN, around, extended, unknown_grid
from plumbline_slam.map.runs import arrays_with_run
from plumbline_slam.map.slam_map import FREE, OCCUPIED, UNKNOWN, Map, MapPlanes, OccupancyGrid

NEW_FLOOR, FLOOR_MARGIN = 1.0, 0.3
"""A run adds a place if it clears `NEW_FLOOR` m^2 over `FLOOR_MARGIN` metres from known cells."""
SAME_VIEW, NEW_VIEWS = (0.8, math.radians(35.0)), 0.3
"""It also does if the fraction `NEW_VIEWS` of its keyframes have no stored keyframe within
`SAME_VIEW` (metres, radians)."""
SAME_POINT, SAME_LINE, SAME_PLANE = 0.05, 0.1, 0.08
"""Distances within which a new point, line or plane duplicates a stored one, in metres."""
SAME_DIRECTION = math.radians(4.0)
LINE_SAMPLES = np.linspace(0.0, 1.0, 21)[:, None]
"""Fractions along a stored line at which the midpoints of new lines are compared with it."""


def join_run(stored: Map, run: Map, map_from_run: Array) -> Map:
    """The map extended by the run; `stored` itself if the run adds no place."""
    poses = map_from_run @ run.keyframes.poses
    grid, new_floor = _joined_grid(stored.grid, run.grid, map_from_run)
    if new_floor < NEW_FLOOR and _new_share(stored.keyframes.poses, poses) < NEW_VIEWS:
        return stored
    points = se3.apply(map_from_run, run.points).astype(np.float32)
    is_new = _is_apart(points, stored.points, SAME_POINT)
    lines = se3.apply(map_from_run, run.lines.reshape(-1, 3)).reshape(-1, 2, 3)
    along = stored.lines[:, :1] + LINE_SAMPLES * np.diff(stored.lines, axis=1)
    lines = lines[_is_apart(lines.mean(axis=1), along.reshape(-1, 3), SAME_LINE)]
    angles = (run.wall_angles + math.atan2(map_from_run[1, 0], map_from_run[0, 0])) % math.pi
    offsets = np.abs(se2.wrapped(angles[:, None] - stored.wall_angles, math.pi))
    return replace(
        stored,
        keyframes=joined(stored.keyframes, replace(run.keyframes, poses=poses)),
        loops=np.concatenate([stored.loops, run.loops + len(stored.keyframes)]),
        wall_angles=np.append(stored.wall_angles, angles[(offsets > SAME_DIRECTION).all(axis=1)]),
        planes=_joined_planes(stored.planes, run.planes, map_from_run),
        lines=np.concatenate([stored.lines, lines]),
        points=np.concatenate([stored.points, points[is_new]]),
        point_shades=np.concatenate([stored.point_shades, run.point_shades[is_new]]),
        grid=extended(
            grid, around(np.vstack([stored.keyframes.positions, poses[:, :3, 3]]), BASE_MARGIN)
        ),
        mode_arrays=arrays_with_run(stored, run),
    )


def _is_apart(points: Array, others: Array, distance: float) -> Array:
    # Imported late, since a run with no stored map does not need it.
    from scipy.spatial import KDTree

    if not (len(points) and len(others)):
        return np.ones(len(points), bool)
    return np.isinf(KDTree(others).query(points, distance_upper_bound=distance)[0])


def _new_share(stored: Array, poses: Array) -> float:
    lever = SAME_VIEW[0] / SAME_VIEW[1]
    old, new = (np.hstack([p[:, :3, 3], lever * p[:, :3, 2]]) for p in (stored, poses))
    return float(_is_apart(new, old, SAME_VIEW[0]).sum() / max(len(new), 1))


def _joined_grid(
    stored: OccupancyGrid, own: OccupancyGrid, map_from_run: Array
) -> tuple[OccupancyGrid, float]:
    """The grid with unknown cells filled from the run, and the new floor area in m^2."""
    turn, shift = map_from_run[:2, :2], map_from_run[:2, 3]
    old = centres_of(stored.cells != UNKNOWN, stored)
    grid = unknown_grid(
        np.vstack([old, centres_of(own.cells != UNKNOWN, own) @ turn.T + shift]), stored.resolution
    )
    for value in (FREE, OCCUPIED):
        grid.cells[cells_at(grid, centres_of(stored.cells == value, stored))] = value
    is_unknown = grid.cells == UNKNOWN
    in_run = (centres_of(is_unknown, grid) - shift) @ turn
    grid.cells[is_unknown] = values_at(own.cells, own, in_run)
    # A rotated wall one cell thick would otherwise have gaps.
    walls = cells_at(grid, centres_of(own.cells == OCCUPIED, own) @ turn.T + shift)
    grid.cells[walls] = np.where(is_unknown[walls], OCCUPIED, grid.cells[walls])
    is_far = grid.resolution * scipy.ndimage.distance_transform_edt(is_unknown) > FLOOR_MARGIN
    return grid, grid.resolution**2 * np.count_nonzero(is_far & (grid.cells == FREE))


def _joined_planes(stored: MapPlanes, own: MapPlanes, map_from_run: Array) -> MapPlanes:
    """A plane that overlaps a stored one widens that one's rectangle."""
    normals = own.normals @ map_from_run[:3, :3].T
    corners = se3.apply(map_from_run, own.corners.reshape(-1, 3)).reshape(-1, 4, 3)
    moved = MapPlanes(normals, own.offsets + normals @ map_from_run[:3, 3], corners)
    widened, is_new = stored.corners.copy(), np.ones(len(own), bool)
    for k in range(len(own)):
        apart = np.abs(stored.normals @ corners[k].mean(axis=0) - stored.offsets)
        is_parallel = stored.normals @ normals[k] > math.cos(SAME_DIRECTION)
        for old in np.flatnonzero(is_parallel & (apart < SAME_PLANE)):
            if (both := _covering(widened[old], corners[k])) is not None:
                widened[old], is_new[k] = both, False
                break
    return joined(replace(stored, corners=widened), rows_of(moved, is_new))


def _covering(rectangle: Array, other: Array) -> Array | None:
    """`rectangle`, grown along its sides to cover `other`; None if they do not overlap."""
    sides = rectangle[[1, 3]] - rectangle[0]
    shares = (other - rectangle[0]) @ np.linalg.pinv(sides)
    low, high = shares.min(axis=0), shares.max(axis=0)
    if (low > 1).any() or (high < 0).any():
        return None
    (left, bottom), (right, top) = np.minimum(low, 0.0), np.maximum(high, 1.0)
    return (
        rectangle[0]
        + np.array([[left, bottom], [right, bottom], [right, top], [left, top]]) @ sides
    )
