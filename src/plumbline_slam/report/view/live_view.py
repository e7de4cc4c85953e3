"""Scheduling of the live view's updates, with a cost linear in the length of the run."""

import math
import time
from collections.abc import Callable, Sequence

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.map.slam_map import Map
from plumbline_slam.pipeline.messages import Lost, Message, Pose, StructureMessage
from plumbline_slam.pipeline.stages import route_of
from plumbline_slam.report.view import shapes
from plumbline_slam.report.view.outlets import Outlet
from plumbline_slam.sensors.frame import Frame
from plumbline_slam.structure.findings import Findings
from plumbline_slam.system import Result

GROWTH = 0.1
"""Relative growth of the keyframe count that triggers a redraw of the map. A redraw's cost is
proportional to the map's size, so all of them cost about eleven times the last."""
CORRECTED_GROWTH = 0.02
"""As `GROWTH`, after a loop closure has moved the map and made the old drawing wrong."""
TRAIL_PIECE = 128
"""Poses per piece of the trail. Each frame resends only the last piece."""
FLUSH_PERIOD = 0.1
"""Seconds."""


class LiveView:
    """A read-only observer that draws between frames, while no stage is timed."""

    def __init__(
        self, name: str, stored: Map | None, outlets: Sequence[Outlet], warn: Callable[[str], None]
    ) -> None:
        self._outlets, self._warn = list(outlets), warn
        self._pending: list[Message] = []
        self._unplaced: tuple[int, Findings] | None = None
        """A frame's stamp and structure, until its pose is known."""
        self._camera: Camera | None = None
        self._first_stamp = self._last_stamp = 0
        self._trail: list[Array] = []
        self._piece = 0
        self._drawn_keyframes = self._new_keyframes = 0
        self._drawn_epoch = self._epoch = 0
        self._next_flush = -math.inf
        for outlet in outlets:
            outlet.stream.send_recording_name(name)
            outlet.stream.send_blueprint(shapes.layout())
            outlet.stream.log("map", shapes.Z_UP, static=True)
        if stored is not None:
            self._show_map(stored)

    def hear(self, message: Message) -> None:
        if self._outlets:
            self._pending.append(message)

    def show(self, frame: Frame, snapshot: Callable[[], Map]) -> None:
        """Show a frame that has been fed, and the messages received since the last."""
        if not self._outlets:
            return
        if self._camera is None:
            self._first_stamp = frame.stamp
        self._camera, self._last_stamp = frame.camera, frame.stamp
        self._log(frame.stamp, {"image": shapes.picture(frame.image)})
        self._show_pending()
        if self._is_map_due():
            self._show_map(snapshot())
        if time.monotonic() >= self._next_flush:
            self._flush()

    def show_result(self, result: Result) -> None:
        """The final map, and every frame's final position."""
        if self._outlets:
            self._show_pending()
            self._show_structure(None)
            self._show_map(result.map)
            if self._camera is not None and (result.map_from_live != np.eye(4)).any():
                self._log(self._last_stamp, shapes.cleared(*shapes.POSED))
                self._log(self._last_stamp, shapes.camera_at(result.online.poses[-1], self._camera))
            self._log(self._last_stamp, {"map/path": shapes.path(result.trajectory.positions)})

    def close(self) -> None:
        """Flush and close the outlets. A viewer's window stays open."""
        self._flush()
        for outlet in self._outlets:
            outlet.close()
        self._outlets = []

    def _show_pending(self) -> None:
        pending, self._pending = self._pending, []
        for message in pending:
            if isinstance(message, Pose):
                self._show_pose(message)
            elif isinstance(message, Lost):
                self._show_loss(message.stamp)
            elif isinstance(message, StructureMessage):
                # A mode that has not started gives no pose for the frame before.
                self._show_structure(None)
                if (found := message.findings()) is not None:
                    self._unplaced = message.stamp, found
            else:
                self._new_keyframes += route_of(message).name == "keyframe"

    def _show_structure(self, map_from_camera: Array | None) -> None:
        if self._unplaced is not None:
            (stamp, found), self._unplaced = self._unplaced, None
            self._log(stamp, shapes.structure(found, map_from_camera))

    def _show_pose(self, pose: Pose) -> None:
        assert self._camera is not None
        self._show_structure(pose.map_from_camera)
        self._epoch = pose.epoch
        if len(self._trail) == TRAIL_PIECE:
            self._trail, self._piece = self._trail[-1:], self._piece + 1
        self._trail.append(pose.map_from_camera[:3, 3])
        self._log(pose.stamp, shapes.camera_at(pose.map_from_camera, self._camera))
        self._log(
            pose.stamp, {shapes.TRAIL.format(self._piece): shapes.path(np.array(self._trail))}
        )

    def _show_loss(self, stamp: int) -> None:
        self._show_structure(None)
        if self._trail:
            self._trail, self._piece = [], self._piece + 1
            self._log(stamp, shapes.cleared(*shapes.POSED))

    def _is_map_due(self) -> bool:
        growth = GROWTH if self._epoch == self._drawn_epoch else CORRECTED_GROWTH
        return self._new_keyframes > growth * self._drawn_keyframes

    def _show_map(self, slam_map: Map) -> None:
        """Draw the map. Its keyframes replace the trail so far, which is never corrected."""
        self._log(
            self._last_stamp, shapes.cleared(*map(shapes.TRAIL.format, range(self._piece + 1)))
        )
        self._log(self._last_stamp, shapes.whole_map(slam_map))
        self._trail, self._piece = self._trail[-1:], 0
        self._drawn_keyframes, self._new_keyframes = len(slam_map.keyframes), 0
        self._drawn_epoch = self._epoch

    def _log(self, stamp: int, shown: shapes.Entities) -> None:
        for outlet in self._outlets:
            outlet.stream.set_time("time", duration=np.timedelta64(stamp - self._first_stamp, "ns"))
            for entity, shape in shown.items():
                outlet.stream.log(entity, shape)

    def _flush(self) -> None:
        for outlet in self._outlets[:]:
            if error := outlet.flush():
                self._outlets.remove(outlet)
                outlet.abandon()
                self._warn(f"{outlet.name} ends here: {error}. The run goes on.")
        self._next_flush = time.monotonic() + FLUSH_PERIOD
