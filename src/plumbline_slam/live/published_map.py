"""The map as it is published, fitted to the robot that drives in it."""

from dataclasses import replace

import numpy as np

from plumbline_slam.live.packets import Heartbeat
from plumbline_slam.live.placement import raised
from plumbline_slam.map.grid.extent import BASE_MARGIN, around, covers, extended
from plumbline_slam.map.slam_map import Map, MapPlanes, OccupancyGrid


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
        planes, arrays = slam_map.planes, dict(slam_map.mode_arrays)
        step = np.array([0.0, 0.0, self._lift], np.float32)
        if "map_from_board" in arrays:
            arrays["map_from_board"] = raised(arrays["map_from_board"], self._lift)
        return replace(
            slam_map,
            floor_height=slam_map.floor_height + self._lift,
            keyframes=replace(
                slam_map.keyframes, poses=raised(slam_map.keyframes.poses, self._lift)
            ),
            planes=MapPlanes(
                planes.normals, planes.offsets + planes.normals @ step, planes.corners + step
            ),
            points=slam_map.points + step,
            lines=slam_map.lines + step,
            mode_arrays=arrays,
        )
