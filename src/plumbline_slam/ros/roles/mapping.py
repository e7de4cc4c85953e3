"""Mapping: the grid, the path, the cloud, the board, the map's markers, and saving."""

import re
import time
from concurrent.futures import Future
from dataclasses import replace
from functools import partial

from nav_msgs import msg as nav_msgs
from rclpy.parameter import Parameter
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from plumbline_slam.core.errors import InputError
from plumbline_slam.live.map_saver import MapSaver
from plumbline_slam.live.mapping_runner import MappingRunner
from plumbline_slam.live.placement import base_path
from plumbline_slam.live.published_map import PublishedMap
from plumbline_slam.live.recent_errors import one_line
from plumbline_slam.live.switcher import Switcher
from plumbline_slam.map.slam_map import Map
from plumbline_slam.ros import convert
from plumbline_slam.ros.board_frame import BoardFrame
from plumbline_slam.ros.diagnostics import Report
from plumbline_slam.ros.entities import full_name, qos
from plumbline_slam.ros.markers import map_markers
from plumbline_slam.ros.plan_display import PlanDisplay
from plumbline_slam.ros.roles.role import NodeContext, Role

LATCHED = qos(1, is_latched=True)
"""What Nav2's static layer asks for."""
SHOWING_SHARE = 0.1
"""Maximum fraction of the time spent on publishing the map, so a large one is sent less often."""


class MappingRole(Role):
    runner: MappingRunner

    def __init__(self, stage: str, context: NodeContext) -> None:
        super().__init__(stage, context)
        publisher = context.entities.publisher
        self._grid = self._metadata = None
        if topic := context.settings.map_topic:
            full_name(self._node, topic)
            self._grid = publisher(nav_msgs.OccupancyGrid, topic, LATCHED)
            self._metadata = publisher(nav_msgs.MapMetaData, f"{topic}_metadata", LATCHED)
        self._path = publisher(nav_msgs.Path, "path", LATCHED)
        self._markers = publisher(MarkerArray, "map_markers", LATCHED)
        self._cloud = publisher(PointCloud2, "cloud", LATCHED)
        self._shows_points = False
        self._board = BoardFrame(context.entities, context.settings)
        self._plan = PlanDisplay(context.entities, context.settings.map_frame)
        self._saver = MapSaver(self.runner, context.map_store)
        self._switcher = switcher = Switcher(self.runner, self._saver, context.map_store)
        context.map_store.clear_save_path = partial(self._clear, "save_path")
        self._told: set[str] = set()
        self.runner.rescue, self.runner.discard = self._rescue, self._discard
        context.entities.callback(self._close)
        self._published_map = PublishedMap()
        self._shown: tuple[int, int, int] | None = None
        """Incarnation, and change counts of the map and of `PublishedMap`, when last published."""
        self._next_showing = 0.0
        self._counts = {"landmarks": 0, "loops": 0}
        self._offer("save_map", self._save)
        self._offer("set_mode_localization", lambda: switcher.set_mode(True, self._load_path()))
        self._offer("set_mode_mapping", lambda: switcher.set_mode(False, self._load_path()))
        self._offer("load_map", lambda: switcher.load(self._load_path()))
        self._offer("new_map", switcher.new_map)

    def report(self, now: float) -> Report:
        report, runner = super().report(now), self.runner
        report.values |= {"keyframes": len(runner.captures), **self._counts}
        if stored := runner.stored:
            report.values["stored_keyframes"] = len(stored.map.keyframes)
            doing = "showing" if stored.localize else "extending"
            report.summary = f"{doing} {stored.source}" + "; not joined yet" * runner.is_unjoined
        if runner.grid.fault:
            report.warnings.append(("grid", runner.grid.note))
        tracking = self._context.transport.peers.living("tracking", now)
        is_followed = tracking and tracking.incarnation == runner.heartbeat.follows
        if tracking and is_followed and tracking.has_map != (stored is not None):
            text = (
                "only one of tracking and mapping has a stored map, so the poses do not fit the "
                "grid; give both the same `map`"
            )
            report.warnings.append(("stored map", text))
        return report

    def _new_runner(self) -> MappingRunner:
        context = self._context
        return MappingRunner(context.mode, context.mode_settings, self, context.map_store)

    def _save(self) -> Future[str]:
        self._switcher.require_idle()
        return self._saver.save()

    def _load_path(self) -> str:
        """The parameter serves one call, so that a later one does not load that map again."""
        path: str = self._node.get_parameter("load_path").value
        self._clear("load_path")
        return path

    def _clear(self, name: str) -> None:
        self._node.set_parameters([Parameter(name, value="")])

    def _rescue(self) -> None:
        try:
            outcome = self._saver.save(is_asked=False).result()
        except InputError as error:
            outcome = f"what was not yet saved is lost: {error}"
        self.warn(f"tracking has started again; {outcome}")

    def _discard(self) -> None:
        try:
            self._saver.finish()
        except InputError as error:
            self.warn(str(error))

    def _close(self) -> None:
        self._worker.drain()
        self._switcher.close()
        try:
            if outcome := self._saver.close():
                self._node.get_logger().info(one_line(outcome))
        except InputError as error:
            self._node.get_logger().error(one_line(f"the last save failed: {error}"))

    def _tell_of_save(self, save: Future[str]) -> None:
        try:
            outcome = save.result()
        except Exception as error:
            self._hear_fault(error)
            return
        # Timed saves differ mostly in their counts, and would fill the log.
        if (key := re.sub(r"\d+ keyframes", "", outcome)) not in self._told:
            self._told.add(key)
            self._node.get_logger().info(one_line(outcome))

    def _tell_of_grid(self) -> None:
        grid = self.runner.grid
        if grid.note and not grid.fault and grid.note not in self._told:
            self._told.add(grid.note)
            self._node.get_logger().info(one_line(grid.note))

    def _housekeeping(self) -> None:
        super()._housekeeping()
        self._switcher.advance(time.monotonic())
        if not self._switcher.is_busy and (save := self._saver.save_if_due(time.monotonic())):
            save.add_done_callback(self._tell_of_save)
        runner, start = self.runner, time.monotonic()
        runner.grid.watch(start)
        self._published_map.follow(self._context.transport.peers.living("tracking", start))
        # Until a run is joined, there is only the stored map to show.
        state = (
            runner.incarnation,
            0 if runner.is_unjoined else runner.changes,
            self._published_map.changes + runner.grid.changes,
        )
        if not (self._shown or runner.captures or runner.stored) or runner.is_catching_up(start):
            return
        if self._shown != state and start >= self._next_showing:
            self._shown = state
            snapshot = runner.stage.snapshot(is_brief=True)
            served = replace(snapshot, grid=runner.grid.of(snapshot))
            self._publish(self._published_map.fitted(served))
            self._tell_of_grid()
            cost = time.monotonic() - start
            self._next_showing = start + max(
                self._context.settings.map_period, cost / SHOWING_SHARE
            )
        self._plan.update(
            time.monotonic(), state, lambda: self._published_map.lifted(runner.lasting_snapshot())
        )

    def _publish(self, slam_map: Map) -> None:
        head = convert.header(
            self._node.get_clock().now().nanoseconds, self._context.settings.map_frame
        )
        if self._grid and self._metadata:
            grid = convert.grid(head, slam_map)
            self._grid.publish(grid)
            self._metadata.publish(grid.info)
        stored = self.runner.stored
        earlier = len(stored.map.keyframes) if stored else 0
        own = self.runner.captures_at(slam_map.keyframes.stamps[earlier:])
        steps = base_path(slam_map.keyframes, earlier, own or self.runner.captures)
        self._path.publish(convert.path(head, *steps))
        self._markers.publish(map_markers(head, slam_map))
        self._counts = {"landmarks": slam_map.landmark_count, "loops": len(slam_map.loops)}
        # One empty cloud takes the place of the latched one of a map that was reset.
        if len(slam_map.points) or self._shows_points:
            self._cloud.publish(convert.cloud(head, slam_map))
        self._shows_points = len(slam_map.points) > 0
        if "map_from_board" in slam_map.mode_arrays:
            self._board.send(head, slam_map.mode_arrays["map_from_board"])
