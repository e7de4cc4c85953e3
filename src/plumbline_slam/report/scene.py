"""The 3-D view's points and planes, with the ceiling taken off so that one can look in."""

import math
from typing import Any

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.map.slam_map import Map
from plumbline_slam.report.packing import coordinates, finite_rows, packed_cloud
from plumbline_slam.report.plan import is_wall

MAX_POINTS = 60_000
"""A larger cloud is thinned to this."""
ROOM_HEIGHT = 2.2
"""Metres above the floor from which points count as ceiling."""
HEADROOM = 0.7
"""Metres above the highest camera for the same cut, if the floor is unknown or the camera
climbs."""
CEILING_MAX_NORMAL_Z = -0.9
"""A ceiling faces down."""
CEILING_MIN_AREA = 3.0
"""Square metres. A smaller plane that faces down is the underside of furniture."""
CEILING_MARGIN = 0.15
"""Metres below a mapped ceiling that go with it, for depth noise."""
FRAMED_PERCENTILES = (0.5, 99.5)
"""Percentiles of the cloud, on each axis, that the initial view fits, ignoring outliers."""


def cut_height(slam_map: Map, camera_positions: Array) -> float:
    """The z above which nothing is drawn; infinite if nothing tells where the ceiling is."""
    if not slam_map.is_level:
        return math.inf
    highest_camera = camera_positions[finite_rows(camera_positions), 2].max(initial=-math.inf)
    guess = np.fmax(slam_map.floor_height + ROOM_HEIGHT, highest_camera + HEADROOM)
    ceilings = _ceiling_heights(slam_map) - CEILING_MARGIN
    lowest = ceilings[ceilings > highest_camera].min(initial=math.inf)
    return float(min(guess, lowest) if np.isfinite(guess) else lowest)


def _ceiling_heights(slam_map: Map) -> Array:
    corners = slam_map.planes.corners
    areas = np.linalg.norm(corners[:, 1:3] - corners[:, 0:2], axis=2).prod(axis=1)
    faces_down = slam_map.planes.normals[:, 2] < CEILING_MAX_NORMAL_Z
    return corners[faces_down & (areas >= CEILING_MIN_AREA), :, 2].mean(axis=1)


def shown_points(slam_map: Map, cut: float) -> tuple[Array, Array]:
    """At most `MAX_POINTS` points from below the cut, and their shades."""
    points = slam_map.points
    kept = np.flatnonzero(finite_rows(points) & (points[:, 2] <= cut))
    if len(kept) > MAX_POINTS:
        # A fixed stride would alias with the order of the points and leave stripes.
        kept = np.random.default_rng(0).choice(kept, MAX_POINTS, replace=False)
    return points[kept], slam_map.point_shades[kept]


def scene_data(slam_map: Map, cut: float) -> dict[str, Any]:
    """The packed cloud, the corners of its bulk, and the rectangles of walls and level planes."""
    points, shades = shown_points(slam_map, cut)
    corners, walls = slam_map.planes.corners.copy(), is_wall(slam_map.planes)
    shown = finite_rows(corners) & (corners[..., 2].min(axis=1) <= cut)
    corners[..., 2] = np.minimum(corners[..., 2], cut)
    bulk = np.percentile(points, FRAMED_PERCENTILES, axis=0) if len(points) else points
    return {
        "count": len(points),
        "cloud": packed_cloud(points, shades),
        "bulk": coordinates(bulk),
        "planes": {
            "level": coordinates(corners[shown & ~walls]),
            "wall": coordinates(corners[shown & walls]),
        },
    }
