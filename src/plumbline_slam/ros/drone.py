"""The simulated drone as a node: it follows `cmd_vel` in real time, and publishes its sensors."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from pydantic import Field
from rclpy.node import Node

from plumbline_slam.core.settings import Settings
from plumbline_slam.io.ros_messages.frames import WORLD, FrameEncoder, raw_pictures, serialised
from plumbline_slam.io.settings import InputSettings
from plumbline_slam.ros import convert, parameters
from plumbline_slam.ros.entities import Entities, qos
from plumbline_slam.ros.sensors import input_publishers
from plumbline_slam.sim.drone import poses_of
from plumbline_slam.sim.flight import Flight

TOPICS = ("image", "camera_info", "odom", "range", "tf", "tf_static")
HISTORY = 10


class _CommandSettings(Settings):
    stamped: bool = False
    """Whether `cmd_vel` is a TwistStamped, as for the pilot."""


class DroneSettings(Settings):
    world: str = "course"
    """The world of `plumbline sim` in which it flies: course or halls."""
    seed: int = Field(default=0, ge=0)
    """Of the world and the noise."""
    pilot: _CommandSettings = _CommandSettings()


class DroneNode(Node):
    """Follows the last command for ever, and so shows what a silent pilot would cause."""

    def __init__(self, node_name: str | None = None, **options: Any) -> None:
        super().__init__(node_name or "drone", **options)
        parameters.declare(self, DroneSettings)
        settings, entities = parameters.read(self, DroneSettings), Entities(self)
        self._flight = Flight(settings.world, settings.seed)
        self._encoder = FrameEncoder(raw_pictures)
        self._command = 0.0, 0.0, 0.0
        self._sensors = input_publishers(entities, TOPICS, InputSettings())
        self._truth = entities.publisher(PoseStamped, "ground_truth", qos(HISTORY))
        kind = TwistStamped if settings.pilot.stamped else Twist
        entities.subscription(kind, "cmd_vel", self._hear, qos(1, False))
        entities.timer(1 / self._flight.simulation.settings.rate, self._tick)
        self.get_logger().info(f"hovering in {settings.world} {settings.seed}")

    def _hear(self, message: Twist | TwistStamped) -> None:
        twist = getattr(message, "twist", message)
        command = twist.linear.x, twist.linear.y, twist.angular.z
        self._command = command if math.isfinite(sum(command)) else (0.0, 0.0, 0.0)

    def _tick(self) -> None:
        flight, frame = self._flight, self._flight.frame()
        stamp, ranges = self.get_clock().now().nanoseconds, frame.ranges
        ranges = ranges and replace(ranges, stamps=np.full_like(ranges.stamps, stamp))
        for name, message in self._encoder.messages(replace(frame, stamp=stamp, ranges=ranges)):
            if name in self._sensors:
                self._sensors[name].publish(serialised(message))
        truth = convert.pose(poses_of(flight.drone.state))
        self._truth.publish(PoseStamped(header=convert.header(stamp, WORLD), pose=truth))
        flight.fly(*self._command)
        if flight.clearance < 0:
            self.get_logger().warning("the drone has touched a wall", once=True)
        if flight.has_arrived:
            self.get_logger().info("the drone has arrived", once=True)
