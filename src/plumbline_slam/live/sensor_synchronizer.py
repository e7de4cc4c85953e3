"""Synchronising sensor messages, in whatever order they arrive, into frames."""

import math
import time
from collections import deque
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from plumbline_slam.core.arrays import Array, joined
from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.io.calibration.camera_info import camera_from_info, first_camera
from plumbline_slam.io.calibration.file import read_calibration
from plumbline_slam.io.depth_rig import depth_rig
from plumbline_slam.io.pairing import CLOCK_JUMP, QUEUE_LENGTH, Pairer
from plumbline_slam.io.ros_messages import topic_names
from plumbline_slam.io.ros_messages.sampled_sensors import SAMPLED_INPUTS, SAMPLED_SENSORS
from plumbline_slam.io.stamps import header_stamp
from plumbline_slam.io.tf.link import MAX_SPEED
from plumbline_slam.io.tf.tree import frame_name
from plumbline_slam.live.body import Body
from plumbline_slam.live.frame_decoder import RawDepth, RawFrame
from plumbline_slam.live.meters import Meter, Stream
from plumbline_slam.live.odometry_frames import odometry_frames
from plumbline_slam.live.settings import NodeSettings
from plumbline_slam.live.stamp_gate import CONFIRMATIONS, Stamped, StampGate, Timeline
from plumbline_slam.live.tf_parents import ForeignParents, without_marked
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.sensors import odometry_guard
from plumbline_slam.sensors.frame import Ranges

STREAMS = ("image", "depth", "camera_info", "depth_camera_info", "odom", *SAMPLED_INPUTS)
DEPTH_WAIT = 1.0
"""Seconds without depth after which images go on without it."""
START_WAIT = 0.5
"""Seconds that the first frame waits for inputs that are advertised but may stay silent."""
MOUNTING_WAIT = 5.0
"""Seconds that the first frame waits for inputs that are needed and likely to come: the mounting
and the odometry, which define the map frame, and what registers the depth."""
SLACK = 0.45
"""Fraction of the depth period within which a depth image is paired at once, as the nearest."""
MAX_WAITING = 600
"""Maximum number of images that wait for odometry: ten seconds at 60 Hz."""
MAX_SAMPLES = 200
"""Maximum number of a sampled sensor's messages buffered for the next frame."""

Pair = tuple[int, Any, Any]


class Arrival(NamedTuple):
    message: Any
    time: float
    """Seconds of the steady clock."""
    system_time: int


class SensorSynchronizer:
    """Push messages with `hear`, and take what is complete with `ready`, on one thread."""

    def __init__(
        self,
        settings: NodeSettings,
        mode: Mode,
        is_rectified: bool,
        now: float,
        depth_topic: str = "depth",
    ) -> None:
        if mode.needs_odometry and not settings.input.use_odometry:
            raise InputError(
                f"the {mode.name} mode needs odometry: set input.use_odometry to true, or with a "
                "depth camera use the atlanta mode"
            )
        self.settings, self.mode = settings, mode
        self._is_rectified, self._depth_topic = is_rectified, depth_topic
        self._max_depth_gap = round(settings.input.max_depth_gap * NS_PER_SECOND)
        self._pairer = Pairer[Arrival](self._max_depth_gap)
        self._waiting: deque[Pair] = deque()
        self._last_depths: deque[Stamped] = deque(maxlen=2 * CONFIRMATIONS)
        """Recent depth images, to pair with images that the stamp gate holds back."""
        self._samples = {field: deque[Any](maxlen=MAX_SAMPLES) for field in SAMPLED_SENSORS}
        self._first_image: float | None = None
        self._resumed_at = 0.0
        """Arrival time of the first image after the camera's last pause."""
        self._has_started = False
        self.body, self.gate, self.timeline = Body(settings), StampGate(), Timeline()
        self.parents = ForeignParents(settings.map_frame)
        self.listening_since = now
        self.streams = {name: Stream(now) for name in STREAMS}
        self.paired = Meter(now)
        """One event per image: 1 if it was paired with depth, else 0."""
        self.dropped = 0
        """Number of images dropped while waiting for the calibration or the odometry."""
        self.advertised: set[str] = set()
        """The inputs that have a publisher."""
        self.discovered_at = -math.inf
        """Steady-clock time by which DDS will have discovered the running publishers."""
        self.static_publishers = 0
        self._static_senders: set[str] = set()
        """The /tf_static publishers received, each identified by its first child frame."""
        self.camera_fault = ""
        self.camera: Camera | None = None
        self._depth_infos: deque[Any] = deque(maxlen=1)
        self._colour_infos: deque[Any] = deque(maxlen=1)
        """The latest valid CameraInfo of the depth camera and of the colour camera."""
        self.calibration_notes: list[str] = []
        """What was assumed of the calibration in use, or left out of it."""
        if settings.calibration:
            path = Path(settings.calibration).expanduser()
            self.camera = read_calibration(
                path, rectified=is_rectified, notes=self.calibration_notes
            )

    def listen_from(self, now: float) -> None:
        """Restart the silence timers at `now`."""
        self.listening_since = now
        for stream in self.streams.values():
            stream.last = now

    def hear(self, topic: str, message: Any, now: float) -> None:
        """`topic` is one of `STREAMS`, `tf` or `tf_static`. Bad data may raise `InputError`."""
        if topic not in self.streams:
            self._hear_transforms(message, topic == "tf_static", now)
            return
        stamp = header_stamp(message)
        if topic == "image" and now - self.streams[topic].last > DEPTH_WAIT:
            self._resumed_at = now
        self.streams[topic].add_stamp(now, stamp)
        if topic == "camera_info":
            self._hear_camera_info(message)
        elif topic == "depth_camera_info":
            camera_from_info(
                message, topic_names.is_rectified(self._depth_topic, self.settings.input)
            )
            self._depth_infos.append(message)
        elif topic == "odom":
            self.body.hear_odometry(message)
        elif topic in ("image", "depth"):
            self._hear_picture(Stamped(topic, stamp, Arrival(message, now, time.time_ns())), now)
        elif (mounting := self.body.base_from_sensor(message.header.frame_id, stamp)) is not None:
            sensor = SAMPLED_SENSORS[field := SAMPLED_INPUTS[topic]]
            self._samples[field].append(sensor.samples(sensor.numbers(message), stamp, mounting))

    def ready(self, now: float) -> list[RawFrame]:
        """The raw frames that wait for no further message."""
        if self._first_image is None:
            return []
        self._pair(self.gate.overdue(now), now)
        depth_silence = now - max(self.streams["depth"].last, self._first_image, self._resumed_at)
        if not self.mode.needs_depth or depth_silence > DEPTH_WAIT:
            self._queue(self._pairer.flush(), now)
        raw_frames = []
        while self._waiting and self.camera and not self._must_wait(*self._waiting[0], now):
            raw_frame = self._raw_frame(self.camera, *self._waiting.popleft(), now)
            if not self._has_started and self._is_too_early(raw_frame, now - self._first_image):
                self.dropped += 1
                continue
            raw_frames.append(raw_frame)
            self._has_started = True
        return raw_frames

    def _is_too_early(self, raw_frame: RawFrame, waited: float) -> bool:
        """Whether to skip this frame, so that the map starts with one that has odometry."""
        odometry, mounting = raw_frame.motion
        if self.mode.needs_odometry:
            return odometry is None or mounting is None
        leads = ((each - raw_frame.stamp) / NS_PER_SECOND for each in self.body.odometry_stamps())
        is_running = any(0 < lead < MOUNTING_WAIT for lead in leads)
        is_missed = odometry is None and is_running and self.body.uses_odometry
        return is_missed and waited < MOUNTING_WAIT

    def _hear_transforms(self, message: Any, is_static: bool, now: float) -> None:
        if is_static:
            self._static_senders.add(next((t.child_frame_id for t in message.transforms), ""))
        elif self.settings.publish_odom_tf:
            message = without_marked(message)
        self.parents.hear(message, is_static, now)
        self.body.hear_transforms(message, is_static)

    def _hear_camera_info(self, message: Any) -> None:
        notes: list[str] = []
        try:
            camera = camera_from_info(message, self._is_rectified, notes)
        except InputError as error:
            self.camera_fault = str(error)
            return
        self._colour_infos.append(message)
        if not self.settings.calibration:
            self.camera, self.camera_fault, self.calibration_notes = camera, "", notes

    def _hear_picture(self, picture: Stamped, now: float) -> None:
        if picture.stream == "image":
            self.body.camera_frame = frame_name(picture.item.message.header.frame_id)
            self._first_image = now if self._first_image is None else self._first_image
        jumps, passed = self.gate.jumps, self.gate.push(picture, now)
        if self.gate.jumps != jumps:
            passed = self._restart_pairing(passed, now)
        self._pair(passed, now)

    def _restart_pairing(self, passed: list[Stamped], now: float) -> list[Stamped]:
        """The messages to pair after a clock jump. One stream may have jumped earlier."""
        left, self._pairer = self._pairer.flush(), Pairer(self._max_depth_gap)
        jumped = {one.stream for one in passed}
        if "image" not in jumped:
            return [Stamped("image", stamp, image) for stamp, image, _ in left] + passed
        self._queue(left, now)
        near = [one for one in self._last_depths if abs(one.stamp - passed[0].stamp) < CLOCK_JUMP]
        self._last_depths.clear()
        return passed if "depth" in jumped else near + passed

    def _pair(self, pictures: list[Stamped], now: float) -> None:
        for picture in pictures:
            self._pairer.slack = round(SLACK * self.streams["depth"].period())
            if picture.stream == "image":
                self._queue(self._pairer.push_image(picture.stamp, picture.item), now)
            else:
                self._last_depths.append(picture)
                self._queue(self._pairer.push_depth(picture.stamp, picture.item), now)

    def _queue(self, pairs: list[Pair], now: float) -> None:
        for pair in pairs:
            self.paired.add(now, pair[2] is not None)
            self._waiting.append(pair)
        # Dropping the oldest image before its odometry arrives would leave every image without.
        patience = 2 * self.body.odometry_wait / NS_PER_SECOND
        if self.camera and not self._has_started:
            patience += MOUNTING_WAIT
        while len(self._waiting) > QUEUE_LENGTH:
            if len(self._waiting) <= MAX_WAITING and now - self._waiting[0][1].time < patience:
                break
            self._waiting.popleft()
            self.dropped += 1

    def _must_wait(self, stamp: int, image: Arrival, depth: Arrival | None, now: float) -> bool:
        if not self._has_started and self._first_image is not None:
            waited = now - self._first_image
            if waited < MOUNTING_WAIT and depth and self._awaits_registration(stamp, depth):
                return True
            if self._awaits_body(stamp, waited, now):
                return True
        is_fresh = now - image.time < self.body.odometry_wait / NS_PER_SECOND
        return is_fresh and self.body.awaits_motion(stamp)

    def _awaits_body(self, stamp: int, waited: float, now: float) -> bool:
        """Whether a mounting or odometry may still come. The first frame fixes the map's frame."""
        uses_odometry = self.settings.input.use_odometry
        has_odometry = uses_odometry and bool(self.body.odometry_stamps())
        is_topic_unheard = "odom" in self.advertised and not self.streams["odom"].count
        awaits_topic = uses_odometry and is_topic_unheard
        if self.body.base_from_camera(stamp) is None:
            awaits_static = len(self._static_senders) < self.static_publishers
            is_likely = has_odometry or awaits_topic or awaits_static
        elif has_odometry or not uses_odometry:
            # The topic may name another base than TF suggests.
            return awaits_topic and waited < START_WAIT
        else:
            is_likely = awaits_topic
        is_possible = "tf_static" in self.advertised
        limit = MOUNTING_WAIT if is_likely else START_WAIT * is_possible
        return waited < limit or now < self.discovered_at

    def _awaits_registration(self, stamp: int, depth: Arrival) -> bool:
        raw = self._raw_depth(stamp, depth)
        is_placed = raw.colour_from_depth is not None or raw.rig.is_named_registered
        return not (raw.rig.own and is_placed) and "depth_camera_info" in self.advertised

    def _raw_depth(self, stamp: int, depth: Arrival) -> RawDepth:
        colour_frame = self.body.camera_frame
        frame = frame_name(depth.message.header.frame_id) or colour_frame
        rig = depth_rig(
            self._depth_topic,
            (frame, colour_frame),
            (partial(first_camera, self._depth_infos), partial(first_camera, self._colour_infos)),
            self._is_rectified,
            self.settings.input,
        )
        # `play` sends registered depth under any name, so here a name alone registers nothing.
        rig = rig if rig.own else replace(rig, shared=None)
        return RawDepth(depth.message, rig, self.body.camera_from_sensor(frame, stamp))

    def _raw_frame(
        self, camera: Camera, stamp: int, image: Arrival, depth: Arrival | None, now: float
    ) -> RawFrame:
        motion, tf = self.body.at(stamp, "odom" in self.advertised)
        tf = replace(
            tf,
            odom_frame=self.parents.claim(tf.odom_frame, now),
            root_frame=self.parents.claim(tf.root_frame, now, is_camera=True),
            frames=odometry_frames(self.body, self.parents, self.settings, tf, now),
        )
        samples = {field: list(tables) for field, tables in self._samples.items()}
        moved = (
            self._motion_compensated(each, stamp, motion.odom_from_base)
            for each in samples["ranges"]
        )
        samples["ranges"] = [each for each in moved if each is not None]
        for tables in self._samples.values():
            tables.clear()
        return RawFrame(
            stamp,
            image.system_time,
            camera,
            image.message,
            None if depth is None else self._raw_depth(stamp, depth),
            motion,
            tf,
            {field: joined(*tables) for field, tables in samples.items() if tables},
            self.timeline.shift_for(stamp),
        )

    def _motion_compensated(
        self, reading: Ranges, stamp: int, odom_from_base: Array | None
    ) -> Ranges | None:
        """One message's rays moved to the base frame at `stamp`; None across an odometry jump.

        Topics overtake each other, so a reading may be frames older or newer than its image.
        """
        if odom_from_base is None or (reading.stamps == stamp).all():
            return reading
        odom_from_then = self.body.odom_from_base(int(reading.stamps[0]))
        if odom_from_then is None:
            return reading
        base_from_then = se3.invert(odom_from_base) @ odom_from_then
        seconds = abs(stamp - int(reading.stamps[0])) / NS_PER_SECOND
        reach = odometry_guard.SLACK + MAX_SPEED * seconds
        if (se3.sizes(base_from_then) > reach).any():
            return None
        return replace(
            reading,
            stamps=np.full_like(reading.stamps, stamp),
            origins=se3.apply(base_from_then, reading.origins),
            directions=reading.directions @ base_from_then[:3, :3].T,
        )
