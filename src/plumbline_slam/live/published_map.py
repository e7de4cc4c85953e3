"""The map as it is published, fitted to the robot that drives in it."""

from dataclasses import replace

import numpy as np

from plumbline_slam.live.packets import Heartbeat
from plumbline_slam.live.placement import raised
from plumbline_slam.map.deformation import moved
from plumbline_slam.map.grid.extent import BASE_MARGIN, around, covers, extended
from plumbline_slam.map.slam_map import Map, OccupancyGrid


class PublishedMap:
    """Nav2's planner refuses a start outside the grid, and its costmaps want the floor at z = 0."""

    def __init__(self) -> None:
        self.changes = 0
        """Number of times that the robot's pose has made the published map out of date."""
        self._lift = 0.0
        self._base = np.empty((0, 2))
        self._grid: OccupancyGrid | None = None

    def follow(self, tracking: Heartbeat | None) -> None:
        if tracking is None:
            return
        self._base = np.reshape(tracking.position, (-1, 2))
        is_near_edge = self._grid and not covers(self._grid, around(self._base, BASE_MARGIN / 2))
        if is_near_edge or tracking.lift != self._lift:
            self.changes, self._lift, self._grid = self.changes + 1, tracking.lift, None

    def fitted(self, slam_map: Map) -> Map:
        self._grid = extended(slam_map.grid, around(self._base, BASE_MARGIN))
        return replace(self.lifted(slam_map), grid=self._grid)

    def lifted(self, slam_map: Map) -> Map:
        if not self._lift:
            return slam_map
        lift, arrays = raised(np.eye(4), self._lift), dict(slam_map.mode_arrays)
        if "map_from_board" in arrays:
            arrays["map_from_board"] = lift @ arrays["map_from_board"]
        floor = slam_map.floor_height + self._lift
        return replace(moved(slam_map, lift), floor_height=floor, mode_arrays=arrays)
