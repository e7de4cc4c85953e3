"""The node that steers along corridors, and stops the vehicle when it cannot."""

import math
import time
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from std_msgs.msg import UInt8MultiArray
from std_srvs.srv import SetBool

from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.io.ros_messages.frames import BASE
from plumbline_slam.io.stamps import header_stamp
from plumbline_slam.live.envelope import unseal
from plumbline_slam.live.packets import NO_INCARNATION, Packet
from plumbline_slam.live.settings import NodeSettings
from plumbline_slam.modes.wall_floor.messages import Surroundings
from plumbline_slam.modes.wall_floor.pilot import Command, Pilot
from plumbline_slam.modes.wall_floor.settings import WallFloorSettings
from plumbline_slam.pipeline.messages import PilotMessage
from plumbline_slam.pipeline.stages import ROUTES
from plumbline_slam.ros import convert, diagnostics, parameters
from plumbline_slam.ros.entities import Entities, full_name, qos
from plumbline_slam.ros.sensors import input_topic
from plumbline_slam.ros.transport import topic_of

PERIOD = 0.025
"""Seconds between two commands."""
STOP_COMMANDS = 4
"""Number of zero commands sent on disabling. Silence follows, so that another node can steer."""
SHUTDOWN_WAIT = 0.2
"""Seconds to wait at shutdown for the last zero command to be received."""


class PilotNode(Node):
    def __init__(self, node_name: str | None = None, **options: Any) -> None:
        """`options` are those of rclpy's `Node`. Wrong parameters raise `InputError`."""
        super().__init__(node_name or "pilot", **options)
        self._entities = Entities(self)
        self._is_enabled, self._zeros_owed = False, 0
        try:
            self._start()
        except BaseException:
            self.destroy_node()
            raise

    def destroy_node(self) -> None:
        if (self._is_enabled or self._zeros_owed) and self.context.ok():
            self._is_enabled, self._zeros_owed = False, 0
            self._publish(Command())
            time.sleep(SHUTDOWN_WAIT)
        self._entities.close()
        super().destroy_node()

    def _start(self) -> None:
        groups = NodeSettings, WallFloorSettings
        for group in groups:
            parameters.declare(self, group)
        parameters.check_given_names(self, groups)
        parameters.guard_changes(self, groups, lambda: True)
        shared, entities = parameters.read(self, NodeSettings), self._entities
        self._settings = parameters.read(self, WallFloorSettings).pilot
        self._base_frame = shared.base_frame or shared.input.base_frame or BASE
        self._pilot, self._command, self._tracker = Pilot(self._settings), Command(), NO_INCARNATION
        self._seen_at, self._odometry_at = -math.inf, math.inf
        """Seconds of the steady clock. Odometry that comes on TF alone is never heard here."""
        self._odometry_stamp = 0

        kind = TwistStamped if self._settings.stamped else Twist
        self._publisher = entities.publisher(kind, "cmd_vel", qos(1))
        self._topic = full_name(self, topic_of(ROUTES[PilotMessage].name))
        self._odometry_topic = full_name(self, input_topic("odom", shared.input))
        entities.subscription(UInt8MultiArray, self._topic, self._hear_surroundings, qos(1))
        entities.subscription(Odometry, self._odometry_topic, self._hear_odometry, qos(1, False))
        entities.callback(
            self.destroy_service, self.create_service(SetBool, "pilot/enable", self._enable)
        )
        self._diagnostics = diagnostics.Diagnostics(entities)
        entities.timer(PERIOD, self._tick)
        entities.timer(diagnostics.PERIOD, self._report)
        self.get_logger().info("the pilot is off until pilot/enable is called")

    def _enable(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        if request.data != self._is_enabled:
            self._is_enabled, self._zeros_owed = request.data, STOP_COMMANDS * (not request.data)
            self._pilot, self._command = Pilot(self._settings), Command()
        response.success, response.message = True, f"the pilot is {'on' if request.data else 'off'}"
        self.get_logger().info(response.message)
        return response

    def _hear_odometry(self, message: Odometry) -> None:
        if (stamp := header_stamp(message)) != self._odometry_stamp:
            self._odometry_stamp, self._odometry_at = stamp, time.monotonic()

    def _hear_surroundings(self, message: UInt8MultiArray) -> None:
        try:
            packet = unseal(memoryview(message.data), Packet)
        except InputError as error:
            self.get_logger().warning(f"{self._topic}: {error}", once=True)
            return
        if not isinstance(packet.message, Surroundings):
            return
        if packet.sender != self._tracker:
            # Tracking has started afresh, in a new frame.
            self._tracker, self._pilot = packet.sender, Pilot(self._settings)
        age = max(time.time_ns() - packet.capture.arrival, 0) / NS_PER_SECOND
        self._seen_at = time.monotonic() - age
        if self._is_enabled:
            self._command = self._pilot.steer(packet.message)
            self._tick()

    def _staleness(self) -> str:
        oldest = time.monotonic() - self._settings.timeout
        if self._odometry_at < oldest:
            return f"no new odometry on {self._odometry_topic}"
        if self._seen_at < oldest:
            return f"nothing fresh on {self._topic}: images, odometry or tracking are late or gone"
        return ""

    def _tick(self) -> None:
        if self._is_enabled:
            self._publish(Command() if self._staleness() else self._command)
        elif self._zeros_owed:
            self._zeros_owed -= 1
            self._publish(Command())

    def _publish(self, command: Command) -> None:
        message = Twist()
        message.linear.x, message.linear.y, message.angular.z = map(float, command)
        if self._settings.stamped:
            head = convert.header(self.get_clock().now().nanoseconds, self._base_frame)
            message = TwistStamped(header=head, twist=message)
        self._publisher.publish(message)

    def _report(self) -> None:
        report = diagnostics.Report("pilot", values={"enabled": self._is_enabled})
        report.summary = self._pilot.phase.value if self._is_enabled else "off"
        if self._is_enabled and (cause := self._staleness()):
            report.warnings.append(("stale", f"the pilot holds still: {cause}"))
        self._diagnostics.publish([report])
