"""Conversions between a grid's cells and points in the map."""

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.map.slam_map import UNKNOWN, OccupancyGrid


def cells_at(grid: OccupancyGrid, points: Array) -> tuple[Array, Array]:
    """The row and the column of each of the points (...x2), which may lie outside the grid."""
    indices = np.floor((points - grid.origin) / grid.resolution).astype(int)
    return indices[..., 1], indices[..., 0]


def values_at(cells: Array, grid: OccupancyGrid, points: Array, outside: int = UNKNOWN) -> Array:
    """What `cells`, laid out as the grid's, hold at each of the points (...x2)."""
    rows, columns = cells_at(grid, points)
    is_within = (rows >= 0) & (rows < cells.shape[0]) & (columns >= 0) & (columns < cells.shape[1])
    return np.where(is_within, cells[rows * is_within, columns * is_within], outside)


def centres_of(mask: Array, grid: OccupancyGrid) -> Array:
    """The centres (Nx2) of the grid's cells that are set in `mask`."""
    return grid.origin + (np.argwhere(mask)[:, ::-1] + 0.5) * grid.resolution
