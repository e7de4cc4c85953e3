"""The map from above."""

from typing import Any

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.map.slam_map import FREE, OCCUPIED, UNKNOWN, MapPlanes, OccupancyGrid
from plumbline_slam.report.packing import coordinates, data_uri, finite_rows

WALL_MAX_NORMAL_Z = np.sin(np.radians(20.0))
"""A plane that leans less than this from upright is drawn as a wall."""
FREE_GREY, OCCUPIED_GREY = 255, 70
"""The shades of cells, which the legend repeats. Unknown cells are transparent."""


def is_wall(planes: MapPlanes) -> Array:
    """A mask of the upright planes."""
    return np.abs(planes.normals[:, 2]) < WALL_MAX_NORMAL_Z


def wall_segments(planes: MapPlanes) -> Array:
    """Wx2x2: the x and y of both ends of each wall."""
    walls = is_wall(planes) & finite_rows(planes.corners)
    corners, normals = planes.corners[walls, :, :2], planes.normals[walls]
    along = corners[..., 1] * normals[:, :1] - corners[..., 0] * normals[:, 1:2]
    ends = np.stack([along.argmin(axis=1), along.argmax(axis=1)], axis=1)
    return np.take_along_axis(corners, ends[..., None], axis=1)


def landmark_lines(lines: Array) -> dict[str, list[Any]]:
    """The ends of the line landmarks (Lx2x3) by kind, in drawing order, for both views."""
    lines = lines[finite_rows(lines)]
    spans = np.abs(lines[:, 1] - lines[:, 0])
    is_vertical = spans[:, 2] > np.hypot(spans[:, 0], spans[:, 1])
    return {
        "horizontal": coordinates(lines[~is_vertical]),
        "vertical": coordinates(lines[is_vertical]),
    }


def grid_picture(grid: OccupancyGrid) -> dict[str, Any] | None:
    """The known part of the grid with y upwards, and its `low` and `high` corners in metres."""
    known = grid.cells != UNKNOWN
    if not known.any():
        return None
    column, row, width, height = cv2.boundingRect(known.astype(np.uint8))
    window = np.s_[row : row + height, column : column + width]
    greys = np.linspace(FREE_GREY, OCCUPIED_GREY, OCCUPIED + 1).round().astype(np.uint8)
    grey = greys[grid.cells[window].clip(FREE, OCCUPIED)]
    bgra = np.dstack([grey, grey, grey, known[window] * np.uint8(255)])
    low = grid.origin[:2] + grid.resolution * np.array([column, row])
    return {
        "uri": data_uri("png", cv2.imencode(".png", np.ascontiguousarray(bgra[::-1]))[1]),
        "low": coordinates(low),
        "high": coordinates(low + grid.resolution * np.array([width, height])),
    }
