"""A floor plan and a map with known measures."""

import numpy as np

from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.map.floor_plan.plan import FloorPlan, Room
from plumbline_slam.map.slam_map import FREE, OCCUPIED, UNKNOWN, Map, MapPlanes, OccupancyGrid

LOUNGE = [[0, 0], [5, 0], [5, 4], [0, 4]]
HALL = [[5.1, 0], [9.2, 0], [9.2, 1.5], [6.6, 1.5], [6.6, 6], [5.1, 6]]
WALLS = [
    *([[0, 0], [5, 0]], [[5, 0], [5, 1]], [[5, 1.9], [5, 4]], [[5, 4], [0, 4]], [[0, 4], [0, 0]]),
    *([[5.1, 0], [9.2, 0]], [[9.2, 0], [9.2, 1.5]], [[9.2, 1.5], [6.6, 1.5]]),
    *([[6.6, 1.5], [6.6, 6]], [[5.1, 6], [5.1, 1.9]], [[5.1, 1], [5.1, 0]]),
    [[0, 5.5], [3.3, 5.5]],
]
DOORS = [[[5.05, 1], [5.05, 1.9]]]


def flat_plan(angle=0.0, shift=(0.0, 0.0)):
    """A closed room of 20 m², an L of 12.9 m² with an unseen end, a door, and a lone wall."""
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    lounge, hall, walls, doors = (np.array(x) @ turn + shift for x in (LOUNGE, HALL, WALLS, DOORS))
    return FloorPlan(walls, doors, (Room(lounge, np.full(4, True)), Room(hall, np.arange(6) != 4)))


def walled_map():
    """An RGB-D map of the lounge alone, with no door."""
    starts = np.array(LOUNGE, float)
    ends = np.roll(starts, -1, axis=0)
    corners = np.array(
        [[[*a, 0], [*b, 0], [*b, 2.5], [*a, 2.5]] for a, b in zip(starts, ends, strict=True)]
    )
    normals = np.array([[0.0, 1, 0], [-1, 0, 0], [0, -1, 0], [1, 0, 0]])
    cells = np.full((101, 121), UNKNOWN, np.int8)
    cells[10:91, 10:111], cells[11:90, 11:110] = OCCUPIED, FREE
    pose = np.array([[0.0, 0, 1, 2], [-1, 0, 0, 2], [0, -1, 0, 1], [0, 0, 0, 1]])
    return Map(
        mode="atlanta",
        is_level=True,
        floor_height=0.0,
        keyframes=Trajectory(np.zeros(1, np.int64), pose[None]),
        loops=np.zeros((0, 2), np.int64),
        wall_angles=np.array([0, np.pi / 2]),
        planes=MapPlanes(normals, (normals * corners[:, 0]).sum(axis=1), corners),
        points=np.zeros((0, 3), np.float32),
        point_shades=np.zeros(0, np.uint8),
        grid=OccupancyGrid(cells, 0.05, np.array([-0.525, -0.525])),
        mode_arrays={},
    )
