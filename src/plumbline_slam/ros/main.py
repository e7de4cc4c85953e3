"""The executables: one node in a process of its own."""

import gc
import importlib
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from plumbline_slam.core.errors import BAD_INPUT, InputError
from plumbline_slam.core.stopping import Stop
from plumbline_slam.ros.process import run_with_ros

NODES = {
    "structure": "nodes.StructureNode",
    "tracking": "nodes.TrackingNode",
    "mapping": "nodes.MappingNode",
    "loop_closing": "nodes.LoopClosingNode",
    "slam": "nodes.SlamNode",
    "pilot": "pilot.PilotNode",
    "drone": "drone.DroneNode",
}
USAGE = f"usage: python -m plumbline_slam.ros {{{','.join(NODES)},play}} [--ros-args ...]"
WAKE_PERIOD = 0.2
"""Seconds. Python handles a signal only when the executor returns to it."""
SWITCH_INTERVAL = 0.0002
"""Python's thread switch interval in seconds. Tracking needs the GIL back after each kernel; by
default that takes up to 5 ms while another stage is busy."""


def main(arguments: Sequence[str]) -> int:
    name, *ros_arguments = arguments or [""]
    if name in ("-h", "--help"):
        print(USAGE)
        return 0
    try:
        if name not in (*NODES, "play"):
            raise InputError(f"there is no node '{name}'; {USAGE}")
        work = _play if name == "play" else partial(_spin, name)
        run_with_ros(ros_arguments, work, takes_images=name in ("structure", "slam"))
    except InputError as error:
        print(f"plumbline: error: {error}", file=sys.stderr)
        return BAD_INPUT
    return 0


def _play(_: Stop) -> None:
    from plumbline_slam.ros.player import play

    play()


@contextmanager
def _discovering() -> Iterator[None]:
    """DDS starts to look for publishers with the first node. A hidden one lets it do so during the
    imports, and not while a running camera's images wait."""
    from rclpy.node import Node

    from plumbline_slam.ros.entities import discovery_start

    scout = Node(
        f"_plumbline_{os.getpid()}",
        use_global_arguments=False,
        enable_rosout=False,
        start_parameter_services=False,
    )
    try:
        discovery_start(scout)
        yield
    finally:
        scout.destroy_node()


def _spin(name: str, stop: Stop) -> None:
    from rclpy.executors import SingleThreadedExecutor

    from plumbline_slam.ros.entities import Entities

    module, kind = NODES[name].split(".")
    with _discovering():
        node = getattr(importlib.import_module(f"{__package__}.{module}"), kind)()
    executor = SingleThreadedExecutor()
    try:
        # A lifecycle manager's cleanup optimises and saves the map on this thread.
        stop.defer()
        # A full collection of all that is loaded by now would halt every thread for 0.1 s.
        gc.freeze()
        sys.setswitchinterval(SWITCH_INTERVAL)
        Entities(node).timer(WAKE_PERIOD, lambda: None)
        executor.add_node(node)
        while not stop.is_requested:
            executor.spin_once()
    finally:
        node.destroy_node()
