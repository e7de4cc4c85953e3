"""Settings as ROS parameters, under the names that `--set` takes."""

import difflib
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.parameter import Parameter

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.settings import Group, Settings, checked, described, unknown_setting
from plumbline_slam.live.camera_drivers import DRIVERS
from plumbline_slam.live.launch_arguments import with_launch_arguments

SOURCE = "parameters"
TYPO_SIMILARITY = 0.85
"""Name similarity above which an unknown parameter is a typo, and not meant for another node."""
ALWAYS_CHANGEABLE = ("save_path", "load_path")
INSTEAD = {
    "map": "; to load another, set load_path on the mapping node and call slam/load_map",
    "localize": "; call slam/set_mode_localization or slam/set_mode_mapping",
}
FIXED = ("mode", "autostart")


def take_launch_arguments(node: Any, group: type[Settings]) -> None:
    """Call this before `declare`, which reads the overrides."""
    given = {name: parameter.value for name, parameter in node._parameter_overrides.items()}
    try:
        node._parameter_overrides = {
            name: Parameter(name, value=value)
            for name, value in with_launch_arguments(given, group).items()
        }
    except TypeError as error:
        raise InputError(f"a launch argument has a value that ROS cannot hold: {error}") from error


def follow_simulator_clock(node: Any, camera: str) -> None:
    """A simulator's camera turns `use_sim_time` on, unless that is given."""
    is_simulator = camera in DRIVERS and DRIVERS[camera].is_simulator
    if is_simulator and "use_sim_time" not in node._parameter_overrides:
        node.set_parameters([Parameter("use_sim_time", value=True)])


def declare(node: Any, group: type[Settings]) -> None:
    for name, field in described(group):
        if not node.has_parameter(name):
            descriptor = ParameterDescriptor(
                description=" ".join((field.description or "").split()),
                read_only=name in FIXED,
                # The settings check the types, and take 9 for 9.0.
                dynamic_typing=True,
            )
            default = field.default
            node.declare_parameter(
                name, list(default) if isinstance(default, tuple) else default, descriptor
            )


def read(node: Any, group: type[Group], changes: Mapping[str, Any] | None = None) -> Group:
    """The declared parameters' values, with `changes` over them."""
    values = {name: node.get_parameter(name).value for name, _ in described(group)}
    values |= {name: value for name, value in (changes or {}).items() if name in values}
    return checked(group, {k: _plain(v) for k, v in values.items() if v is not None}, SOURCE)


def check_given_names(node: Any, groups: Iterable[type[Settings]]) -> None:
    """ROS ignores a parameter that is not declared, so a misspelt one would pass unseen."""
    known = [name for group in groups for name, _ in described(group)]
    sections = {name.partition(".")[0] for name in known if "." in name}
    for name in node._parameter_overrides:
        if node.has_parameter(name):
            continue
        close = difflib.get_close_matches(name.lower(), known, 1, TYPO_SIMILARITY)
        if close or name.partition(".")[0] in sections:
            raise unknown_setting(name, known, SOURCE)
        node.get_logger().warning(str(unknown_setting(name, known, SOURCE)))


def guard_changes(
    node: Any, groups: Iterable[type[Settings]], is_in_use: Callable[[], bool]
) -> None:
    """Refuse a wrong value, and one that would have no effect."""

    def judge(parameters: list[Any]) -> SetParametersResult:
        changes = {parameter.name: parameter.value for parameter in parameters}
        try:
            for group in groups:
                read(node, group, changes)
                for name, _ in described(group):
                    if name in changes and name not in ALWAYS_CHANGEABLE and is_in_use():
                        rule = "changes only while the node is unconfigured" + INSTEAD.get(name, "")
                        raise InputError(f"{name} {rule}")
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(judge)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value
