"""Mapping: the grid, the path, the cloud, the board, the map's markers, and saving."""

import os
import time
from pathlib import Path

from nav_msgs import msg as nav_msgs
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from plumbline_slam.errors import InputError
from plumbline_slam.live.map_keeper import MapKeeper
from plumbline_slam.live.mapping_station import MappingStation
from plumbline_slam.live.placement import map_from_base
from plumbline_slam.maps.slam_map import Map
from plumbline_slam.ros import convert
from plumbline_slam.ros.board_frame import BoardFrame
from plumbline_slam.ros.diagnostics import Report
from plumbline_slam.ros.entities import qos
from plumbline_slam.ros.markers import map_markers
from plumbline_slam.ros.roles.role import Role, Site

LATCHED = qos(1, is_latched=True)
"""What Nav2's static layer asks for."""
SHOWING_SHARE = 0.1
"""Of the time, at most, goes into drawing the map. So a large map is shown less often."""


class MappingRole(Role):
    station: MappingStation

    def __init__(self, stage: str, site: Site) -> None:
        super().__init__(stage, site)
        publisher = site.entities.publisher
        self._grid = publisher(nav_msgs.OccupancyGrid, "map", LATCHED)
        self._metadata = publisher(nav_msgs.MapMetaData, "map_metadata", LATCHED)
        self._path = publisher(nav_msgs.Path, "path", LATCHED)
        self._markers = publisher(MarkerArray, "map_markers", LATCHED)
        self._cloud = publisher(PointCloud2, "cloud", LATCHED)
        self._shows_points = False
        self._board = BoardFrame(site.entities, site.settings)
        self._keeper = MapKeeper(self.station)
        self.station.rescue = self._rescue
        self._shown: tuple[int, int] | None = None
        """The life and its count of changes."""
        self._next_showing = 0.0
        self._counts = {"landmarks": 0, "loops": 0}
        self._offer("save_map", lambda: self._keeper.save(self._save_path()))

    def report(self, now: float) -> Report:
        report = super().report(now)
        report.values |= {"keyframes": len(self.station.captures), **self._counts}
        return report

    def _new_station(self) -> MappingStation:
        return MappingStation(self._site.mode, self._site.mode_settings, self)

    def _save_path(self) -> Path:
        if named := self._node.get_parameter("save_path").value:
            return Path(named).expanduser()
        return self._own_folder() / "map.npz"

    def _own_folder(self) -> Path:
        home = Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser()
        return home / "plumbline" / self._node.get_namespace().strip("/")

    def _rescue(self) -> None:
        try:
            outcome = self._keeper.save(self._own_folder() / "interrupted.npz")
        except InputError as error:
            outcome = f"the old one is lost: {error}"
        self.warn(f"tracking has started again, and with it a new map; {outcome}")

    def _chore(self) -> None:
        super()._chore()
        station, start = self.station, time.monotonic()
        is_new = self._shown != (station.life, station.changes) and bool(
            self._shown or station.captures
        )
        if is_new and start >= self._next_showing and not station.is_catching_up(start):
            self._shown = station.life, station.changes
            self._publish(station.stage.snapshot(is_brief=True))
            cost = time.monotonic() - start
            self._next_showing = start + max(self._site.settings.map_period, cost / SHOWING_SHARE)

    def _publish(self, slam_map: Map) -> None:
        head = convert.header(
            self._node.get_clock().now().nanoseconds, self._site.settings.map_frame
        )
        grid = convert.grid(head, slam_map)
        self._grid.publish(grid)
        self._metadata.publish(grid.info)
        keyframes, captures = slam_map.keyframes, self.station.captures
        stamps = [s - c.clock_shift for s, c in zip(keyframes.stamps, captures, strict=False)]
        poses = [
            map_from_base(p, c.footing) for p, c in zip(keyframes.poses, captures, strict=False)
        ]
        self._path.publish(convert.path(head, stamps, poses))
        self._markers.publish(map_markers(head, slam_map))
        self._counts = {"landmarks": slam_map.landmark_count, "loops": len(slam_map.loops)}
        # One empty cloud takes the place of the latched one of a map that was reset.
        if len(slam_map.points) or self._shows_points:
            self._cloud.publish(convert.cloud(head, slam_map))
        self._shows_points = len(slam_map.points) > 0
        if "map_from_board" in slam_map.mode_arrays:
            self._board.send(head, slam_map.mode_arrays["map_from_board"])
