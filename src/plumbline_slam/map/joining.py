"""Merging a session's landmarks and cells with the map's. Where both have one, the map's stays."""

import math
from dataclasses import replace

import numpy as np
import scipy  # It loads `ndimage` on first use, which most runs never come to.
from scipy.spatial import KDTree

from plumbline_slam.core.arrays import Array, joined, rows_of
from plumbline_slam.geometry import se2
from plumbline_slam.map.grid.cells import cells_at, centres_of
from plumbline_slam.map.grid.extent import BASE_MARGIN, around, extended, unknown_grid
from plumbline_slam.map.sessions import arrays_with_session
from plumbline_slam.map.slam_map import FREE, OCCUPIED, UNKNOWN, Map, MapPlanes, OccupancyGrid

NEW_FLOOR, FLOOR_MARGIN = 1.0, 0.3
"""A session adds a place if it clears `NEW_FLOOR` m^2 over `FLOOR_MARGIN` m from known cells."""
SAME_VIEW, NEW_VIEWS = (0.8, math.radians(35.0)), 0.3
"""It also does if the fraction `NEW_VIEWS` of its keyframes have no stored keyframe within
`SAME_VIEW` (metres, radians)."""
SAME_POINT, SAME_LINE, SAME_PLANE = 0.05, 0.1, 0.08
"""Distances within which a new point, line or plane duplicates a stored one, in metres."""
SAME_DIRECTION = math.radians(4.0)
LINE_SAMPLES = np.linspace(0.0, 1.0, 21)[:, None]
"""Fractions along a stored line at which the midpoints of new lines are compared with it."""


def merged(stored: Map, session: Map, loops: Array) -> Map:
    """The map with a session that is in its frame; `stored` itself if that adds no place.

    `loops` (Lx2) join keyframes of the map to keyframes of the session.
    """
    grid, new_floor = _merged_grid(stored.grid, session.grid)
    new_views = _new_share(stored.keyframes.poses, session.keyframes.poses)
    if new_floor < NEW_FLOOR and new_views < NEW_VIEWS:
        return stored
    keyframes, first = joined(stored.keyframes, session.keyframes), len(stored.keyframes)
    is_new_point = _is_apart(session.points, stored.points, SAME_POINT)
    along = stored.lines[:, :1] + LINE_SAMPLES * np.diff(stored.lines, axis=1)
    is_new_line = _is_apart(session.lines.mean(axis=1), along.reshape(-1, 3), SAME_LINE)
    turns = se2.wrapped(session.wall_angles[:, None] - stored.wall_angles, math.pi)
    is_new_angle = (np.abs(turns) > SAME_DIRECTION).all(axis=1)
    return replace(
        stored,
        keyframes=keyframes,
        loops=np.concatenate([stored.loops, session.loops + first, loops + np.array([0, first])]),
        wall_angles=np.append(stored.wall_angles, session.wall_angles[is_new_angle]),
        planes=_merged_planes(stored.planes, session.planes),
        lines=np.concatenate([stored.lines, session.lines[is_new_line]]),
        points=np.concatenate([stored.points, session.points[is_new_point]]),
        point_shades=np.concatenate([stored.point_shades, session.point_shades[is_new_point]]),
        grid=extended(grid, around(keyframes.positions, BASE_MARGIN)),
        mode_arrays=arrays_with_session(stored, session),
    )


def _is_apart(points: Array, others: Array, distance: float) -> Array:
    return np.isinf(KDTree(others).query(points, distance_upper_bound=distance)[0])


def _new_share(stored: Array, poses: Array) -> float:
    lever = SAME_VIEW[0] / SAME_VIEW[1]
    old, new = (np.hstack([p[:, :3, 3], lever * p[:, :3, 2]]) for p in (stored, poses))
    return float(_is_apart(new, old, SAME_VIEW[0]).sum() / max(len(new), 1))


def _merged_grid(stored: OccupancyGrid, own: OccupancyGrid) -> tuple[OccupancyGrid, float]:
    """The grid with unknown cells filled from the session's, and the new floor area in m^2."""
    known = [centres_of(each.cells != UNKNOWN, each) for each in (stored, own)]
    grid = unknown_grid(np.vstack(known), stored.resolution)

    def paint(source: OccupancyGrid) -> None:
        for value in (FREE, OCCUPIED):
            grid.cells[cells_at(grid, centres_of(source.cells == value, source))] = value

    paint(stored)
    distances = grid.resolution * scipy.ndimage.distance_transform_edt(grid.cells == UNKNOWN)
    paint(own)
    paint(stored)
    new_cells = np.count_nonzero((distances > FLOOR_MARGIN) & (grid.cells == FREE))
    return grid, grid.resolution**2 * new_cells


def _merged_planes(stored: MapPlanes, own: MapPlanes) -> MapPlanes:
    """A plane that overlaps a stored one widens that one's rectangle."""
    widened, is_new = stored.corners.copy(), np.ones(len(own), bool)
    for k, (normal, corners) in enumerate(zip(own.normals, own.corners, strict=True)):
        apart = np.abs(stored.normals @ corners.mean(axis=0) - stored.offsets)
        is_parallel = stored.normals @ normal > math.cos(SAME_DIRECTION)
        for old in np.flatnonzero(is_parallel & (apart < SAME_PLANE)):
            if (both := _covering(widened[old], corners)) is not None:
                widened[old], is_new[k] = both, False
                break
    return joined(replace(stored, corners=widened), rows_of(own, is_new))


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
