"""Tracking: the pose and the transforms."""

import time
from collections.abc import Iterator

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped

from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.live.complaints import Complaint
from plumbline_slam.live.meters import PATIENCE, Meter
from plumbline_slam.live.parcels import Footing, Parcel
from plumbline_slam.live.placement import base_covariance, map_from_base, map_from_odom
from plumbline_slam.live.station import Station
from plumbline_slam.pipeline.messages import Pose
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.ros import convert
from plumbline_slam.ros.broadcaster import Broadcaster
from plumbline_slam.ros.diagnostics import Report
from plumbline_slam.ros.distribution import TFMessage
from plumbline_slam.ros.entities import Entities, qos
from plumbline_slam.ros.roles.role import MS_PER_SECOND, Role, Site

BYTES_PER_MEGABYTE = 1e6


class TrackingRole(Role):
    def __init__(self, stage: str, site: Site) -> None:
        super().__init__(stage, site)
        self._poses = site.entities.publisher(PoseWithCovarianceStamped, "pose", qos(10))
        self._broadcaster = Broadcaster(site.entities, site.settings)
        self._delays = Meter(time.monotonic())
        self._state: TrackingState | None = None
        self._coasted = 0
        self._offer("reset", self._reset)

    def start(self, entities: Entities) -> None:
        super().start(entities)
        entities.subscription(
            PoseWithCovarianceStamped, "initialpose", self._hear_guess, qos(1, False)
        )
        self._broadcaster.start()
        entities.callback(self._broadcaster.stop)

    def report(self, now: float) -> Report:
        report, outbox = super().report(now), self.station.outbox
        state = (
            "waiting"
            if self._state is None or self._delays.is_silent(now)
            else self._state.name.lower()
        )
        report.summary = f"tracking is {state}"
        report.complaints += self._complaints(state, now)
        report.values |= {
            "state": state,
            "frames": self._delays.count,
            "tracked": self._delays.count - self._coasted,
            "dropped_frames": self.station.missed,
            "latency_ms": MS_PER_SECOND * self._delays.quantile(0.5),
            "latency_p95_ms": MS_PER_SECOND * self._delays.quantile(0.95),
            "keyframes": outbox.made,
            "keyframes_waiting": outbox.made - outbox.acknowledged,
        }
        return report

    def _complaints(self, state: str, now: float) -> Iterator[Complaint]:
        if state == "coasting":
            yield "coasting", "the images give no pose, so it is only predicted"
        if TFMessage is None:
            yield "tf2_msgs", "tf2_msgs is not installed, so no transform is heard or sent"
        if (
            now - self._site.post.started > PATIENCE
            and not self._node.get_clock().now().nanoseconds
        ):
            text = (
                "use_sim_time is set and /clock is silent, so map -> odom is not sent; play the "
                "bag with a clock, or unset use_sim_time"
            )
            yield "/clock", text

    def _new_station(self) -> Station:
        site = self._site
        backlog = round(site.settings.backlog_megabytes * BYTES_PER_MEGABYTE)
        return Station(self._stage, site.mode, site.mode_settings, self, backlog)

    def _reset(self) -> str:
        self.station.renew(was_reset=True)
        self._site.post.send(self.station.heartbeat)
        self._state, self._broadcaster.link = None, (self._broadcaster.link[0], np.eye(4))
        return "a new map starts"

    def _hear_guess(self, _: PoseWithCovarianceStamped) -> None:
        self._node.get_logger().info("initialpose is ignored: a new map starts where the robot is")

    def _show(self, parcel: Parcel) -> None:
        pose, capture, footing = parcel.message, parcel.capture, parcel.capture.footing
        if not isinstance(pose, Pose):
            return
        stamp = pose.stamp - capture.clock_shift
        self._place(stamp, pose, footing)
        self._poses.publish(
            convert.uncertain_pose(
                convert.header(stamp, self._site.settings.map_frame),
                map_from_base(pose.map_from_camera, footing),
                base_covariance(pose.map_from_camera, pose.covariance, footing),
            )
        )
        self._state = pose.state
        self._coasted += pose.state == TrackingState.COASTING
        self._delays.add(time.monotonic(), (time.time_ns() - capture.arrival) / NS_PER_SECOND)

    def _place(self, stamp: int, pose: Pose, footing: Footing) -> None:
        if (link := map_from_odom(pose.map_from_camera, footing)) is not None:
            self._broadcaster.link = footing.odom_frame, link
        elif footing.loose_from_camera is not None:
            map_from_loose = pose.map_from_camera @ se3.invert(footing.loose_from_camera)
            self._broadcaster.send(stamp, footing.loose_frame, map_from_loose)
