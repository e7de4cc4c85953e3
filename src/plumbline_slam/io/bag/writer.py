"""Writing frames as a ROS 2 bag."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from rosbags import interfaces
from rosbags.rosbag2 import StoragePlugin, Writer

from plumbline_slam.geometry.trajectory import TRUTH_MAX_GAP, Trajectory
from plumbline_slam.io.folder.writer import at_least_one, filling
from plumbline_slam.io.ros_messages.frames import (
    FrameEncoder,
    Message,
    compressed_pictures,
    message_types,
    raw_pictures,
    serialised,
    truth_message,
)
from plumbline_slam.sensors.frame import Frame

QUEUE_DEPTH = 10
"""The history that each topic offers, in messages."""
CAMERA_INPUTS = ("image", "depth", "camera_info")
"""Inputs that are published under /camera."""


def write_bag(
    folder: Path, frames: Iterable[Frame], ground_truth: Trajectory, *, compressed: bool
) -> None:
    """Write an MCAP bag, with the ground truth at each frame's stamp.

    `compressed` stores JPEG images and PNG depth. `folder` must be new or empty, and stays so if
    writing fails.
    """
    with filling(folder) as scratch:
        # The writer insists on making its folder, and names the storage file after it.
        bag = scratch / "recording"
        with new_bag(bag) as writer:
            _write_messages(writer, _messages(at_least_one(frames), ground_truth, compressed))
        for path in list(bag.iterdir()):
            path.rename(scratch / path.name)
        bag.rmdir()


def new_bag(folder: Path) -> Writer:
    # Jazzy reads version 8, which keeps QoS in the form that earlier distributions know too.
    return Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP)


def _write_messages(writer: Writer, messages: Iterable[tuple[int, str, Message]]) -> None:
    connections = {}
    for stamp, topic, message in messages:
        kind = message.__msgtype__
        if topic not in connections:
            connections[topic] = writer.add_connection(
                topic, kind, typestore=message_types(), offered_qos_profiles=[_qos(topic)]
            )
        writer.write(connections[topic], stamp, serialised(message))


def _messages(
    frames: Iterable[Frame], ground_truth: Trajectory, compressed: bool
) -> Iterator[tuple[int, str, Message]]:
    """Stamps, topics and messages."""
    frame_encoder = FrameEncoder(compressed_pictures if compressed else raw_pictures)
    for frame in frames:
        if (truth := ground_truth.at(frame.stamp, TRUTH_MAX_GAP)) is not None:
            yield frame.stamp, "/ground_truth", truth_message(frame.stamp, truth)
        for name, message in frame_encoder.messages(frame):
            folder = "/camera" if name.startswith(CAMERA_INPUTS) else ""
            yield frame.stamp, f"{folder}/{name}", message


def _qos(topic: str) -> interfaces.Qos:
    """Reliable, which suits every subscriber; the mounting is kept for those that come late."""
    durability = interfaces.QosDurability
    unlimited = interfaces.QosTime(0, 0)
    return interfaces.Qos(
        interfaces.QosHistory.KEEP_LAST,
        QUEUE_DEPTH,
        interfaces.QosReliability.RELIABLE,
        durability.TRANSIENT_LOCAL if topic == "/tf_static" else durability.VOLATILE,
        unlimited,
        unlimited,
        interfaces.QosLiveliness.AUTOMATIC,
        unlimited,
        avoid_ros_namespace_conventions=False,
    )
