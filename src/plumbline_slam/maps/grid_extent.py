"""The extent of an occupancy grid, within what memory and Nav2 allow."""

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.maps.slam_map import UNKNOWN, OccupancyGrid

MAX_CELLS = 25_000_000
MAX_SIDE = 32767
"""A larger map gets coarser cells. Nav2 refuses a grid with a longer side."""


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
    while np.prod(sides := (high - low) / resolution + 4) > MAX_CELLS or sides.max() > MAX_SIDE:
        resolution *= 2
    corner = (np.floor(low / resolution) - 1) * resolution
    shape = tuple(((high - corner) / resolution).astype(int)[::-1] + 2)
    return OccupancyGrid(np.full(shape, UNKNOWN, np.int8), resolution, corner)
