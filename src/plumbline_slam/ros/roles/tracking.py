"""Tracking: the pose and the transforms."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.live.calibration_log import CalibrationLog
from plumbline_slam.live.initial_pose import read_initial_pose
from plumbline_slam.live.last_pose import LastPoseKeeper, read_last_pose
from plumbline_slam.live.localisation_status import LocalisationStatus
from plumbline_slam.live.map_store import Stored
from plumbline_slam.live.meters import PATIENCE, Meter
from plumbline_slam.live.packets import CaptureInfo, Heartbeat, Packet, TfSnapshot
from plumbline_slam.live.placement import (
    base_covariance,
    map_from_base,
    map_from_odom,
    raised,
)
from plumbline_slam.live.sensor_checks import Problem
from plumbline_slam.live.switching_runner import SwitchingRunner
from plumbline_slam.map.floor_frame import floor_lift
from plumbline_slam.modes.atlanta.messages import LocalMap
from plumbline_slam.pipeline.adrift import is_adrift
from plumbline_slam.pipeline.initial_pose import LAST, InitialPose
from plumbline_slam.pipeline.messages import Lost, Pose
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.ros import convert
from plumbline_slam.ros.broadcaster import Broadcaster
from plumbline_slam.ros.convert import TFMessage
from plumbline_slam.ros.diagnostics import Report
from plumbline_slam.ros.entities import Entities, qos
from plumbline_slam.ros.odometry_publisher import OdometryPublisher
from plumbline_slam.ros.roles.role import MS_PER_SECOND, NodeContext, Role

BYTES_PER_MEGABYTE = 1e6
ADRIFT = (
    "the pose is not tied to the map, as after a loss or a carry, so no map -> odom is sent; move "
    "through a mapped place, or call slam/reset"
)


class TrackingRole(Role):
    runner: SwitchingRunner

    def __init__(self, stage: str, context: NodeContext) -> None:
        super().__init__(stage, context)
        self._poses = context.entities.publisher(PoseWithCovarianceStamped, "pose", qos(10))
        self._broadcaster = Broadcaster(context.entities, context.settings)
        self._odometry = OdometryPublisher(context.entities, context.settings)
        self._delays = Meter(time.monotonic())
        self._state: TrackingState | None = None
        self._untracked = 0
        self._localisation = LocalisationStatus(self._node.get_logger().info)
        self._calibration = CalibrationLog(self._node.get_logger().info)
        context.entities.callback(self._calibration.tell)
        self._last_pose = LastPoseKeeper(context.map_store.home, self.warn)
        context.entities.callback(self._last_pose.close)
        context.entities.callback(self.runner.close)
        self.runner.on_another_map = self._begin
        self._begin()
        self._take_initial_pose(context.settings.initial_pose)
        self._offer("reset", self._reset)

    def start(self, entities: Entities) -> None:
        super().start(entities)
        entities.subscription(
            PoseWithCovarianceStamped, "initialpose", self._hear_guess, qos(1, False)
        )
        self._broadcaster.watchdog.reset()
        self._broadcaster.start()
        entities.callback(self._broadcaster.stop)
        self._odometry.start(entities)

    def hear(self, item: Packet | Heartbeat) -> None:
        # Without images, a robot that has no other odometry must stop.
        if isinstance(item, Heartbeat) and item.is_paused and not self._odometry.owns_transform:
            self._broadcaster.watchdog.hold(time.monotonic())
        elif isinstance(item, Packet) and isinstance(item.message, LocalMap):
            self._calibration.hear(item.message.calibration)
        super().hear(item)

    def report(self, now: float) -> Report:
        report, outbox = super().report(now), self.runner.outbox
        state = (
            "waiting"
            if self._state is None or self._delays.is_silent(now)
            else self._state.name.lower()
        )
        if self._is_adrift:
            report.errors.append(("adrift", ADRIFT))
        if self._broadcaster.watchdog.has_started and not self._broadcaster.is_fresh:
            state = "waiting"
            report.errors.append(("stale", self._staleness()))
        state = "not localised" if self._localisation.is_lost else state
        report.summary = f"tracking is {state}"
        report.warnings += self._tracking_warnings(state, now)
        report.values |= {
            "state": state,
            "frames": self._delays.count,
            "tracked": self._delays.count - self._untracked,
            "dropped_frames": self.runner.missed,
            "latency_ms": MS_PER_SECOND * self._delays.quantile(0.5),
            "latency_p95_ms": MS_PER_SECOND * self._delays.quantile(0.95),
            "keyframes": self.runner.heartbeat.made,
            "keyframes_waiting": outbox.made - outbox.acknowledged,
        }
        return report

    def _staleness(self) -> str:
        what = "image with depth" if self._context.mode.needs_depth else "image"
        return (
            f"no {what} has been tracked for {self._context.settings.sensor_timeout:g} s, so "
            "map -> odom has stopped; check the camera and the structure node, or for a slow "
            "camera raise sensor_timeout"
        )

    def _with_status(self, beat: Heartbeat) -> Heartbeat:
        offset = self.runner.odometry_offset
        return replace(
            beat, position=self._position, lift=self._lift or 0.0, odometry_offset=offset
        )

    def _tracking_warnings(self, state: str, now: float) -> Iterator[Problem]:
        if stored := self.runner.stored:
            yield from self._localisation.warnings(stored.source)
        if state == "coasting":
            yield "coasting", "the images give no pose, so it is only predicted"
        if TFMessage is None:
            yield "tf2_msgs", "tf2_msgs is not installed, so no transform is heard or sent"
        if (
            now - self._context.transport.started > PATIENCE
            and not self._node.get_clock().now().nanoseconds
        ):
            text = (
                "use_sim_time is set and /clock is silent, so map -> odom is not sent; play the "
                "bag with a clock, or unset use_sim_time"
            )
            yield "/clock", text

    def _new_runner(self) -> SwitchingRunner:
        context = self._context
        backlog = round(context.settings.backlog_megabytes * BYTES_PER_MEGABYTE)
        resumed = self._resumed()
        self._has_resumed, stored = resumed is not None, resumed or context.map_store.given()
        return SwitchingRunner(
            context.mode, context.mode_settings, self, backlog, context.map_store, stored
        )

    def _resumed(self) -> Stored | None:
        log = self._node.get_logger()
        try:
            stored = self._context.map_store.unfinished()
        except InputError as error:
            log.warning(f"no earlier run can be resumed: {error}")
            return None
        if stored is not None:
            log.warning(f"the last run did not shut down, so this one resumes from {stored.source}")
        return stored

    def _begin(self) -> None:
        self._state, self._broadcaster.map_to_odom = None, None
        self._is_adrift = False
        self._position: tuple[float, ...] = ()
        self._lift: float | None = None
        """The stored map's z offset in metres, known once a mounted camera is localised in it."""
        self._is_lift_known = False
        self._broadcaster.watchdog.reset()
        self._localisation.begin(is_lost=self.runner.stored is not None)

    def _lose(self, lost: Lost) -> None:
        self._localisation.hear_lost(lost)
        self._is_adrift, self._broadcaster.map_to_odom = False, None

    def _reset(self) -> str:
        self.runner.stored = stored = self.runner.given()
        self.runner.renew(was_reset=True)
        self._begin()
        self.send(self.runner.heartbeat)
        return f"the search in {stored.source} starts again" if stored else "a new map starts"

    def _hear_guess(self, message: PoseWithCovarianceStamped) -> None:
        try:
            # Only the modes that need odometry relocalise in their own map after a kidnap.
            if not (self.runner.stored or (self._is_adrift and self._context.mode.needs_odometry)):
                raise InputError("a new map starts where the robot is; name a stored one in `map`")
            guess = read_initial_pose(message, self._context.settings.map_frame)
        except InputError as error:
            self.warn(f"initialpose is ignored: {error}")
            return
        self._worker.add_job(partial(self._start_from, guess))
        self._node.get_logger().info("initialpose is taken")

    def _take_initial_pose(self, given: str) -> None:
        stored, map_store = self.runner.stored, self._context.map_store
        try:
            if given and stored is None:
                raise InputError("a new map starts where the robot is")
            if stored and given == LAST:
                self._start_from(read_last_pose(map_store.home, stored))
            elif given and self._has_resumed:
                raise InputError("the robot has moved on since the resumed run began")
            elif given:
                self._start_from(InitialPose.of(given))
        except InputError as error:
            instead = "; the map is searched instead" if stored else ""
            self._node.get_logger().warning(f"initial_pose is not used: {error}{instead}")

    def _start_from(self, guess: InitialPose) -> None:
        self._localisation.expect_guess()
        self.runner.suggest(guess)

    def _show(self, packet: Packet) -> None:
        self._last_pose.hear(packet, self.runner.stored, time.monotonic())
        answer, capture = packet.message, packet.capture
        if not isinstance(answer, Pose | Lost):
            return
        self._odometry.publish(answer, capture)
        if not (capture.lacks_depth or self._odometry.is_blind):
            clock = self._node.get_clock().now().nanoseconds
            self._broadcaster.watchdog.feed(clock, time.monotonic())
        if isinstance(answer, Pose):
            self._publish(answer, capture)
        else:
            self._lose(answer)
            self._untracked += 1
        self._delays.add(time.monotonic(), (time.time_ns() - capture.arrival) / NS_PER_SECOND)

    def _publish(self, pose: Pose, capture: CaptureInfo) -> None:
        stamp, tf = pose.stamp - capture.clock_shift, capture.tf
        x, y, z = map_from_base(pose.map_from_camera, tf)[:3, 3].tolist()
        self._is_adrift = is_adrift(pose)
        self._position = () if self._is_adrift else (x, y)
        self._localisation.hear_pose(pose, x, y)
        stored = self.runner.stored
        if stored and not self._is_lift_known and tf.base_from_camera is not None:
            self._lift, self._is_lift_known = floor_lift(stored.map, z), not pose.is_guess
        map_from_camera = raised(pose.map_from_camera, self._lift or 0.0)
        if self._is_adrift:
            self._broadcaster.map_to_odom = None
        else:
            self._place(stamp, map_from_camera, self._odometry.on_tf(tf))
        self._poses.publish(
            convert.uncertain_pose(
                convert.header(stamp, self._context.settings.map_frame),
                map_from_base(map_from_camera, tf),
                base_covariance(map_from_camera, pose.covariance, tf),
            )
        )
        self._state = pose.state
        self._untracked += self._is_adrift or pose.state == TrackingState.COASTING

    def _place(self, stamp: int, map_from_camera: Array, tf: TfSnapshot) -> None:
        transform, before = map_from_odom(map_from_camera, tf), self._broadcaster.map_to_odom
        if transform is None and before is not None:
            transform = before[1]
        elif transform is None and self.runner.stored is None:
            transform = np.eye(4)  # A new map starts where the odometry does.
        self._broadcaster.map_to_odom = None if transform is None else (tf.odom_frame, transform)
        if tf.root_from_camera is not None:
            map_from_root = map_from_camera @ se3.invert(tf.root_from_camera)
            self._broadcaster.send(stamp, tf.root_frame, map_from_root)
