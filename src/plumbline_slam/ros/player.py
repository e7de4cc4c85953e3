"""Publishing a recording as the nodes' input topics."""

import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import rclpy
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from std_msgs.msg import UInt8MultiArray

from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.io.recording import Recording, open_recording
from plumbline_slam.io.ros_messages.frames import BASE, FrameEncoder, raw_pictures, serialised
from plumbline_slam.live.envelope import unseal
from plumbline_slam.live.packets import NO_INCARNATION, Heartbeat
from plumbline_slam.live.recent_errors import one_line
from plumbline_slam.live.settings import PlayerSettings
from plumbline_slam.ros import convert, parameters
from plumbline_slam.ros.entities import Entities, qos
from plumbline_slam.ros.sensors import DISCOVERY, RANGES, input_publishers
from plumbline_slam.ros.transport import HEARTBEATS, qos_of, topic_of

CLOCK_PERIOD = 0.02
"""Seconds between two ticks of /clock, at the most."""
SETTLING = 1.0
"""Seconds in which a new listener makes all its subscriptions, or takes the last messages."""
TRACKING_WAIT = 10.0
"""Seconds that the start waits for a tracking node, once a structure node listens."""
MAX_LAG = 0.2
"""Seconds. When reading falls further behind, the replay slows down; it does not catch up."""
FIRST_STAMP = 1
"""Nanoseconds. A video starts at 0, which in ROS means that a message has no stamp."""


def play(settings: PlayerSettings | None = None) -> None:
    """With no settings, the node's parameters give them."""
    node = Node("play")
    try:
        if settings is None:
            parameters.declare(node, PlayerSettings)
            settings = parameters.read(node, PlayerSettings)
        Player(node, settings, _opened(settings)).play()
    finally:
        node.destroy_node()


def _opened(settings: PlayerSettings) -> Recording:
    if not settings.bag:
        raise InputError("name a recording, with -p bag:=PATH")
    return open_recording(
        Path(settings.bag).expanduser(),
        # The nodes may share our settings, and would then correct the delay a second time.
        settings.input.model_copy(update={"odometry_delay": 0.0}),
        calibration=Path(settings.calibration).expanduser() if settings.calibration else None,
        start=settings.start,
        duration=settings.duration or None,
    )


class Player:
    def __init__(self, node: Any, settings: PlayerSettings, recording: Recording) -> None:
        self._node, self._settings, self._recording = node, settings, recording
        entities = Entities(node)
        names = {"image", "camera_info", *["depth"] * recording.has_depth}
        is_mounted = next(recording.frames()).base_from_camera is not None
        # Without both, the nodes would hold the first images back and then have to catch up.
        self._settling = SETTLING + (0 if is_mounted and recording.has_odometry else DISCOVERY)
        if is_mounted:
            names |= {"tf_static"}
        if recording.has_odometry:
            names |= {"odom", "tf", "tf_static"}
        if recording.has_ranges:
            names |= {*RANGES, "tf", "tf_static"}
        self._publishers = input_publishers(entities, sorted(names), settings.input)
        self._clock = entities.publisher(Clock, "/clock", qos(1))

    def play(self) -> None:
        recording, say = self._recording, self._node.get_logger().info
        for note in recording.notes:
            say(one_line(note))
        if self._settings.wait:
            say(f"waiting for a subscriber to {self._publishers['image'].topic_name}")
            self._wait_for_listeners()
        say(one_line(f"playing {recording.frame_count} frames of {recording.name}"))
        told = len(recording.notes)
        self._play_once()
        for note in recording.notes[told:]:
            say(one_line(note))
        while self._settings.loop:
            self._play_once()
        time.sleep(SETTLING)
        say("the recording has ended")

    def _wait_for_listeners(self) -> None:
        beats: dict[str, Heartbeat] = {}

        def hear(message: UInt8MultiArray) -> None:
            beat = unseal(memoryview(message.data), Heartbeat)
            beats[beat.stage] = beat

        with Entities(self._node) as entities:
            entities.subscription(UInt8MultiArray, topic_of(HEARTBEATS), hear, qos_of(HEARTBEATS))
            while not self._publishers["image"].get_subscription_count():
                time.sleep(CLOCK_PERIOD)
            start = time.monotonic()
            while (waited := time.monotonic() - start) < TRACKING_WAIT:
                lacks_tracking = (
                    "structure" in beats and beats["structure"].follows == NO_INCARNATION
                )
                if waited > self._settling and not lacks_tracking:
                    break
                rclpy.spin_once(self._node, timeout_sec=CLOCK_PERIOD)

    def _play_once(self) -> None:
        settings, scale = self._settings, self._settings.rate * NS_PER_SECOND
        # The nodes may share our settings, and then expect depth in the recording's unit.
        pictures = partial(raw_pictures, float_units=settings.input.depth_units_per_metre or 1.0)
        odom = settings.odom_frame or settings.input.odom_frame
        frame_encoder = FrameEncoder(
            pictures, odom, settings.base_frame or settings.input.base_frame or BASE
        )
        last: tuple[int, float] | None = None
        for recorded in self._recording.frames():
            frame = replace(recorded, stamp=recorded.stamp or FIRST_STAMP)
            messages = [
                (name, serialised(message)) for name, message in frame_encoder.messages(frame)
            ]
            due = time.monotonic() if last is None else last[1] + (frame.stamp - last[0]) / scale
            while (left := due - time.monotonic()) > 0:
                time.sleep(min(left, CLOCK_PERIOD))
                if left > CLOCK_PERIOD:
                    self._tick(frame.stamp - round((left - CLOCK_PERIOD) * scale))
            self._tick(frame.stamp)
            for name, data in messages:
                if name in self._publishers:
                    self._publishers[name].publish(data)
            last = frame.stamp, max(due, time.monotonic() - MAX_LAG)

    def _tick(self, stamp: int) -> None:
        self._clock.publish(Clock(clock=convert.time_message(stamp)))
