"""The extent of an occupancy grid, within what memory and Nav2 allow."""

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.map.slam_map import UNKNOWN, OccupancyGrid

MAX_CELLS = 25_000_000
MAX_SIDE = 32767
"""A larger map gets coarser cells. Nav2 refuses a grid with a longer side."""
BASE_MARGIN = 1.5
"""Metres of grid round each camera, for the robot's base. Nav2 refuses a start outside the grid."""


def coarseness_notes(grid: OccupancyGrid, resolution: float) -> tuple[str, ...]:
    """What to tell the user who asked for cells of `resolution`."""
    if grid.resolution <= resolution:
        return ()
    height, width = (side * grid.resolution for side in grid.cells.shape)
    note = (
        f"The map is {width:.0f} by {height:.0f} m, too large for cells of {resolution:g} m, so "
        f"its grid has cells of {grid.resolution:g} m."
    )
    return (note,)


def unknown_grid(points: Array, resolution: float) -> OccupancyGrid:
    """A grid of unknown cells that covers `points` (Nx2), with a cell to spare on each side."""
    if not len(points):
        return OccupancyGrid(np.full((1, 1), UNKNOWN, np.int8), resolution, np.zeros(2))
    low, high = points.min(axis=0), points.max(axis=0)
    while _is_too_large((high - low) / resolution + 4):
        resolution *= 2
    corner = (np.floor(low / resolution) - 1) * resolution
    shape = tuple(((high - corner) / resolution).astype(int)[::-1] + 2)
    return OccupancyGrid(np.full(shape, UNKNOWN, np.int8), resolution, corner)


def around(points: Array, margin: float) -> Array:
    """2Nx2: opposite corners of a square round each of `points`, of which x and y count."""
    return np.vstack([points[:, :2] - margin, points[:, :2] + margin])


def covers(grid: OccupancyGrid, points: Array) -> bool:
    return not _missing_cells(grid, points).any()


def extended(grid: OccupancyGrid, points: Array) -> OccupancyGrid:
    """The grid with unknown cells added until it covers `points` (Nx2), if it can be that large."""
    missing = _missing_cells(grid, points)
    if _is_too_large(missing.sum(axis=0) + grid.cells.shape[::-1]):
        return grid
    cells = np.pad(grid.cells, missing.T[::-1].astype(int), constant_values=UNKNOWN)
    return OccupancyGrid(cells, grid.resolution, grid.origin - missing[0] * grid.resolution)


def _missing_cells(grid: OccupancyGrid, points: Array) -> Array:
    """2x2: the number of cells needed before the grid and after it, along x and y."""
    cells = np.floor((points - grid.origin) / grid.resolution)
    beyond = -cells, cells + 1 - grid.cells.shape[::-1]
    return np.max(beyond, axis=1, initial=0.0)


def _is_too_large(sides: Array) -> bool:
    return bool(np.prod(sides) > MAX_CELLS or sides.max() > MAX_SIDE)
