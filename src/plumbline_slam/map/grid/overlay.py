"""One grid from those of several sensors."""

import numpy as np

from plumbline_slam.map.grid.cells import cells_at, centres_of
from plumbline_slam.map.grid.extent import unknown_grid
from plumbline_slam.map.slam_map import FREE, OCCUPIED, OccupancyGrid


def overlaid(*grids: OccupancyGrid) -> OccupancyGrid:
    """What any sensor found to be an obstacle is one.

    No sensor's free space disproves another's obstacle: a laser passes under a table and over a
    box, and a depth camera sees through glass.
    """
    corners = [
        each.origin + each.resolution * np.array([(0.5, 0.5), np.add(each.cells.shape[::-1], -0.5)])
        for each in grids
    ]
    grid = unknown_grid(np.vstack(corners), max(each.resolution for each in grids))
    for value in (FREE, OCCUPIED):
        for each in grids:
            grid.cells[cells_at(grid, centres_of(each.cells == value, each))] = value
    return grid
