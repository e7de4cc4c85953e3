"""Structure: the sensors come in; lines, vanishing points and planes go out."""

import math
import time
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from rclpy.duration import Duration
from sensor_msgs.msg import Image, PointCloud2
from visualization_msgs.msg import MarkerArray

from plumbline_slam.core.arrays import Array
from plumbline_slam.io.mask_file import MaskFile
from plumbline_slam.live.catch_up import CatchUp
from plumbline_slam.live.frame_decoder import FrameDecoder, RawDepth, RawFrame
from plumbline_slam.live.live_checker import LiveChecker
from plumbline_slam.live.meters import PATIENCE
from plumbline_slam.live.packets import Heartbeat, Packet
from plumbline_slam.live.reduced_registration import working_width
from plumbline_slam.live.sensor_checks import RIVAL
from plumbline_slam.live.tables import tables_of
from plumbline_slam.live.worker import Worker
from plumbline_slam.pipeline.masking import notes_of
from plumbline_slam.pipeline.messages import PredictionMessage, StructureMessage
from plumbline_slam.report.overlay import draw_structure
from plumbline_slam.ros import convert
from plumbline_slam.ros.convert import TFMessage
from plumbline_slam.ros.diagnostics import Report
from plumbline_slam.ros.entities import Entities, qos
from plumbline_slam.ros.markers import structure_markers
from plumbline_slam.ros.roles.role import NodeContext, Role
from plumbline_slam.ros.sensors import DISCOVERY, Sensors
from plumbline_slam.sensors.frame import Frame

FOLLOW_PERIOD = 0.25
"""Seconds between checks of who publishes the inputs."""
CHECK_WAIT = 1.0
"""Seconds that a frame may wait for the checks, which have a thread so that no pose waits."""


class StructureRole(Role):
    def __init__(self, stage: str, context: NodeContext) -> None:
        super().__init__(stage, context)
        publisher = context.entities.publisher
        self._sensors = Sensors(
            self._node,
            context.settings,
            context.mode,
            self._warnings,
            self._queue_frames,
            self._hear_fault,
        )
        self._tables = [
            (publisher(PointCloud2, name, qos(10)), columns)
            for name, columns in tables_of(context.mode).items()
        ]
        self._markers = publisher(MarkerArray, "structure_markers", qos(1))
        self._picture = publisher(Image, "annotated_image", qos(1))
        self._map_from_camera: Array | None = None
        """Approximate; used only to colour the directions."""
        mask = context.settings.input.mask
        self._mask = MaskFile(mask) if mask else None
        self._noted: set[str] = set()
        """The notes on the calibration and the body mask that have been reported."""
        self._decoders: dict[int, FrameDecoder] = {}
        """The frame decoder, under the stage's current incarnation."""
        self._checker = LiveChecker(context.settings.input)
        self._check_worker = Worker(
            "checks", CHECK_WAIT, lambda: None, self._hear_fault, is_background=True
        )
        self._odometry_offset: tuple[float, ...] = ()
        self._tracked_until = 0
        self._catch_up = CatchUp(self._worker)
        self._is_paused = False
        self._unusable = 0
        self._start_error, self._start_error_since = "", math.inf
        """Why the mode cannot start, and since when."""
        self._offer("pause", partial(self._pause, True))
        self._offer("resume", partial(self._pause, False))

    def start(self, entities: Entities) -> None:
        super().start(entities)
        self._check_worker.start()
        entities.callback(self._check_worker.stop)
        entities.callback(self._sensors.close)
        self._sensors.listen()
        self._noted.clear()
        self._follow()
        entities.timer(FOLLOW_PERIOD, self._follow)

    def hear(self, item: Packet | Heartbeat) -> None:
        if isinstance(item, Packet) and isinstance(item.message, PredictionMessage):
            self._map_from_camera = item.message.map_from_camera
            self._catch_up.hear_answer()
        elif isinstance(item, Heartbeat) and item.stage == "tracking":
            self._tracked_until, self._odometry_offset = item.last_stamp, item.odometry_offset
        super().hear(item)

    def report(self, now: float) -> Report:
        report, synchronizer = super().report(now), self._sensors.synchronizer
        clock = self._node.get_clock().now().nanoseconds
        report.warnings += self._sensors.problems(clock, now)
        report.escalate(RIVAL)
        if now - self._start_error_since > PATIENCE:
            report.warnings.append(("start", self._start_error))
        report.summary = "paused" if self._is_paused else "running"
        lost = self._sensors.feeds["image"].lost
        refused = synchronizer.gate.dropped["image"] + synchronizer.dropped + self._unusable
        report.values |= {
            f"{name}_hz": s.rate(now) for name, s in synchronizer.streams.items() if s.count
        }
        report.values |= {
            "images": synchronizer.streams["image"].count,
            "frames": self._work.count,
            "dropped_frames": lost + refused + self._worker.dropped,
            "clock_jumps": synchronizer.gate.jumps,
            "pairing": "built in",
        }
        return report

    def _follow(self) -> None:
        # After a restart of this node alone, stamps must go on from where tracking is.
        self._sensors.synchronizer.timeline.not_before(self._tracked_until)
        self._sensors.follow()
        self._warn_once(self._sensors.synchronizer.calibration_notes)
        if transforms := self._sensors.synchronizer.parents.repairs(time.monotonic()):
            profile = qos(1, is_latched=True)
            # A later listener is to hear only their owner, who may have changed them.
            profile.lifespan = Duration(seconds=DISCOVERY)
            publisher = self._context.entities.publisher(TFMessage, "tf_static", profile)
            publisher.publish(TFMessage(transforms=transforms))

    def _with_status(self, beat: Heartbeat) -> Heartbeat:
        return replace(beat, is_paused=self._is_paused)

    def _pause(self, is_paused: bool) -> str:
        self._is_paused = is_paused
        return "paused: images are ignored, and map -> odom holds" if is_paused else "resumed"

    def _queue_frames(self, raw_frames: list[RawFrame]) -> None:
        if not self._is_paused:
            jobs = [partial(self._timed, partial(self._analyse, each)) for each in raw_frames]
            self._catch_up.queue(jobs, [each.arrival for each in raw_frames])

    def _analyse(self, raw_frame: RawFrame) -> None:
        incarnation = self.runner.incarnation
        if incarnation not in self._decoders:
            settings = self._context.settings.input
            width = working_width(self._context.mode_settings)
            decoder = FrameDecoder(settings, self._sensors.warn, self._mask, width)
            self._decoders = {incarnation: decoder}
        if decoded := self._decoders[incarnation].decode(raw_frame, self._odometry_offset):
            frame, capture = decoded
            lacks_depth = self._context.mode.needs_depth and frame.depth is None
            self.runner.work(frame, replace(capture, lacks_depth=lacks_depth), time.monotonic())
            self._warn_once(notes_of(self.runner.stage))
            if not self._checker.is_done:
                self._check_worker.add_frame(partial(self._check_frame, frame, raw_frame.depth))
        else:
            self._unusable += 1

    def _warn_once(self, notes: Iterable[str]) -> None:
        for note in notes:
            if note not in self._noted:
                self._noted.add(note)
                self.warn(note)

    def _check_frame(self, frame: Frame, depth: RawDepth | None) -> None:
        for text in self._checker.warnings(frame, depth):
            self.warn(text)

    def _show(self, packet: Packet) -> None:
        assert isinstance(packet.message, StructureMessage)
        self._start_error = packet.message.start_error
        since = min(self._start_error_since, time.monotonic())
        self._start_error_since = since if self._start_error else math.inf
        found, capture = packet.message.findings(), packet.capture
        if found is None:
            return
        stamp = packet.message.stamp - capture.clock_shift
        head = convert.header(stamp, capture.tf.camera_frame)
        for publisher, columns in self._tables:
            if publisher.get_subscription_count():
                publisher.publish(convert.table(head, columns(found, capture.camera)))
        if self._markers.get_subscription_count():
            self._markers.publish(structure_markers(head, found, self._map_from_camera))
        if self._picture.get_subscription_count():
            self._picture.publish(
                convert.bgr_image(head, draw_structure(found, self._map_from_camera))
            )
