"""The lifecycle nodes. Each runs some of the four stages."""

import fcntl
import os
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.kernels import when_compiling
from plumbline_slam.live.map_store import MapStore
from plumbline_slam.live.peers import HEARTBEAT_PERIOD
from plumbline_slam.live.reduced_registration import load_registration_kernels
from plumbline_slam.live.settings import NodeSettings
from plumbline_slam.modes import load_mode
from plumbline_slam.pipeline.stages import STAGE_NAMES
from plumbline_slam.pipeline.warm_up import warm_up
from plumbline_slam.ros import diagnostics, parameters
from plumbline_slam.ros.entities import Entities
from plumbline_slam.ros.roles.mapping import MappingRole
from plumbline_slam.ros.roles.role import NodeContext, Role
from plumbline_slam.ros.roles.structure import StructureRole
from plumbline_slam.ros.roles.tracking import TrackingRole
from plumbline_slam.ros.transport import Transport

ROLES: dict[str, type[Role]] = {
    "structure": StructureRole,
    "tracking": TrackingRole,
    "mapping": MappingRole,
    "loop_closing": Role,
}


class StageNode(LifecycleNode):
    """Configuring builds the stages; they run while the node is active, and last until cleanup."""

    NAME: str
    STAGES: tuple[str, ...]

    def __init__(self, node_name: str | None = None, **options: Any) -> None:
        """`options` are those of rclpy's `Node`. Wrong parameters raise `InputError`."""
        super().__init__(node_name or self.NAME, **options)
        self._while_configured, self._while_active = Entities(self), Entities(self)
        self._roles: list[Role] = []
        self._failure: Exception | None = None
        try:
            self._start()
        except BaseException:
            self.destroy_node()
            raise

    def on_configure(self, _: LifecycleState) -> TransitionCallbackReturn:
        return self._attempt(self._configure, self._while_configured)

    def on_activate(self, _: LifecycleState) -> TransitionCallbackReturn:
        return self._attempt(self._activate, self._while_active)

    def on_deactivate(self, _: LifecycleState) -> TransitionCallbackReturn:
        self._while_active.close()
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, _: LifecycleState | None) -> TransitionCallbackReturn:
        self._while_active.close()
        self._while_configured.close()
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_error = on_cleanup

    def destroy_node(self) -> None:
        self.on_cleanup(None)
        super().destroy_node()

    def _start(self) -> None:
        parameters.take_launch_arguments(self, NodeSettings)
        parameters.declare(self, NodeSettings)
        settings = parameters.read(self, NodeSettings)
        parameters.follow_simulator_clock(self, settings.camera)
        self._mode = load_mode(settings.mode)
        groups = NodeSettings, self._mode.settings
        parameters.declare(self, self._mode.settings)
        parameters.check_given_names(self, groups)
        parameters.read(self, self._mode.settings)
        parameters.guard_changes(self, groups, lambda: bool(self._roles))
        for transition in (self.trigger_configure, self.trigger_activate) * settings.autostart:
            transition()
            if self._failure is not None:
                raise self._failure

    def _attempt(self, step: Callable[[], None], made: Entities) -> TransitionCallbackReturn:
        """Run a transition and record its error, which rclpy would swallow."""
        try:
            step()
        except Exception as error:
            self._failure = error
            made.close()
            if self.executor is not None:
                text = str(error) if isinstance(error, InputError) else traceback.format_exc()
                self.get_logger().error(text)
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def _configure(self) -> None:
        entities = self._while_configured
        self._transport = Transport(entities, self.STAGES)
        self._diagnostics = diagnostics.Diagnostics(entities)
        settings = parameters.read(self, NodeSettings)
        ros_home = Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser()
        home = ros_home / "plumbline" / self.get_namespace().strip("/")
        map_store = MapStore(
            self._mode, settings, home, lambda: self.get_parameter("save_path").value
        )
        mode_settings = parameters.read(self, self._mode.settings)
        context = NodeContext(
            entities, settings, self._mode, mode_settings, self._transport, map_store
        )
        self._roles = [ROLES[stage](stage, context) for stage in self.STAGES]
        entities.callback(self._roles.clear)
        self._warm_up()

    def _warm_up(self) -> None:
        with Path(__file__).open() as lock:

            def take_turn() -> None:
                # Nodes that start together would all compile the same kernels.
                self.get_logger().info("compiling kernels; only the first start waits for this")
                fcntl.flock(lock, fcntl.LOCK_EX)

            with when_compiling(take_turn):
                warm_up(self._mode)
                if self._mode.needs_depth and "structure" in self.STAGES:
                    load_registration_kernels()

    def _activate(self) -> None:
        entities = self._while_active
        self._transport.listen(entities)
        for role in self._roles:
            role.start(entities)
        self._beat()
        entities.timer(HEARTBEAT_PERIOD, self._beat)
        entities.timer(diagnostics.PERIOD, self._report)
        self.get_logger().info(f"running {', '.join(self.STAGES)} in the {self._mode.name} mode")

    def _beat(self) -> None:
        for role in self._roles:
            role.send(role.runner.heartbeat)

    def _report(self) -> None:
        self._diagnostics.publish(role.report(time.monotonic()) for role in self._roles)


class StructureNode(StageNode):
    NAME, STAGES = "structure", ("structure",)


class TrackingNode(StageNode):
    NAME, STAGES = "tracking", ("tracking",)


class MappingNode(StageNode):
    NAME, STAGES = "mapping", ("mapping",)


class LoopClosingNode(StageNode):
    NAME, STAGES = "loop_closing", ("loop_closing",)


class SlamNode(StageNode):
    """All four stages, each on its own thread, with no DDS between them."""

    NAME, STAGES = "slam", STAGE_NAMES
