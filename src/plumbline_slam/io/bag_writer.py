"""Writing frames as a ROS 2 bag."""

import struct
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from rosbags import interfaces
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore
from rosbags.typesys.store import Typestore

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND, TRUTH_MAX_GAP, Trajectory
from plumbline_slam.io.folder_writer import at_least_one, depth_in_units, filling
from plumbline_slam.pipeline.frame import Frame

WORLD, ODOM, BASE, CAMERA = "world", "odom", "base_link", "camera_optical_frame"
"""The names of the frames. Only the ground truth is in `WORLD`."""
JPEG_OPTIONS = (cv2.IMWRITE_JPEG_QUALITY, 85, cv2.IMWRITE_JPEG_OPTIMIZE, 1)
PNG_LEVEL = 6
"""zlib's effort; more takes far longer on noisy depth and gains little."""
MILLIMETRES_PER_METRE = 1000.0
COMPRESSED_DEPTH_HEADER = struct.pack("<iff", 0, 0.0, 0.0)
"""A format number and two quantisation terms, which integer depth leaves unused."""
QUEUE_DEPTH = 10
"""The history that each topic offers, in messages."""

Message = Any
"""An instance of one of the type store's classes."""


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
        # Jazzy reads version 8, which keeps QoS in the form that earlier distributions know too.
        with Writer(bag, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
            _write_messages(writer, _messages(at_least_one(frames), ground_truth, compressed))
        for path in list(bag.iterdir()):
            path.rename(scratch / path.name)
        bag.rmdir()


def _write_messages(writer: Writer, messages: Iterable[tuple[int, str, Message]]) -> None:
    connections = {}
    for stamp, topic, message in messages:
        kind = message.__msgtype__
        if topic not in connections:
            connections[topic] = writer.add_connection(
                topic, kind, typestore=_types(), offered_qos_profiles=[_qos(topic)]
            )
        writer.write(connections[topic], stamp, _types().serialize_cdr(message, kind))


def _messages(
    frames: Iterable[Frame], ground_truth: Trajectory, compressed: bool
) -> Iterator[tuple[int, str, Message]]:
    """Stamps, topics and messages. What is needed to use an image comes before it."""
    previous = None
    for frame in frames:
        stamp = frame.stamp
        if frame.odom_from_base is not None and frame.base_from_camera is not None:
            if previous is None:
                yield stamp, "/tf_static", _tf(stamp, BASE, CAMERA, frame.base_from_camera)
            yield stamp, "/tf", _tf(stamp, ODOM, BASE, frame.odom_from_base)
            yield stamp, "/odom", _odometry(stamp, frame.odom_from_base, previous)
            previous = stamp, frame.odom_from_base
        if (truth := ground_truth.at(stamp, TRUTH_MAX_GAP)) is not None:
            pose = _new("geometry_msgs/PoseStamped", _header(stamp, WORLD), _pose(truth))
            yield stamp, "/ground_truth", pose
        yield stamp, "/camera/camera_info", _camera_info(frame)
        for topic, image in _images(frame, compressed):
            yield stamp, topic, image


def _images(frame: Frame, compressed: bool) -> Iterator[tuple[str, Message]]:
    header = _header(frame.stamp, CAMERA)
    encoding = "mono8" if frame.image.ndim == 2 else "bgr8"
    if compressed:
        jpeg = cv2.imencode(".jpg", frame.image, JPEG_OPTIONS)[1]
        form = f"{encoding}; jpeg compressed {encoding}"
        yield "/camera/image/compressed", _compressed(header, form, jpeg.tobytes())
    else:
        yield "/camera/image", _raw(header, encoding, frame.image)
    if frame.depth is None:
        return
    depth = depth_in_units(frame.depth, MILLIMETRES_PER_METRE)
    if compressed:
        png = cv2.imencode(".png", depth, [cv2.IMWRITE_PNG_COMPRESSION, PNG_LEVEL])[1]
        form, content = "16UC1; compressedDepth png", COMPRESSED_DEPTH_HEADER + png.tobytes()
        yield "/camera/depth/compressedDepth", _compressed(header, form, content)
    else:
        yield "/camera/depth", _raw(header, "16UC1", depth.astype("<u2"))


def _raw(header: Message, encoding: str, image: Array) -> Message:
    height, width = image.shape[:2]
    content = np.frombuffer(image.tobytes(), np.uint8)
    step, is_big_endian = len(content) // height, 0
    return _new("sensor_msgs/Image", header, height, width, encoding, is_big_endian, step, content)


def _compressed(header: Message, form: str, content: bytes) -> Message:
    return _new("sensor_msgs/CompressedImage", header, form, np.frombuffer(content, np.uint8))


def _camera_info(frame: Frame) -> Message:
    camera = frame.camera
    return _new(
        "sensor_msgs/CameraInfo",
        header=_header(frame.stamp, CAMERA),
        height=camera.height,
        width=camera.width,
        distortion_model=camera.model if camera.distortion else "plumb_bob",
        d=np.array(camera.distortion or [0.0] * 5),
        k=camera.matrix.ravel(),
        r=np.eye(3).ravel(),
        p=(camera.matrix @ np.eye(3, 4)).ravel(),
        binning_x=0,
        binning_y=0,
        roi=_new("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False),
    )


def _odometry(stamp: int, odom_from_base: Array, previous: tuple[int, Array] | None) -> Message:
    """The twist is the mean since the previous stamp and pose. The covariances are not known."""
    velocity = np.zeros(6)
    if previous is not None and stamp > previous[0]:
        step = se3.to_vector(se3.invert(previous[1]) @ odom_from_base)
        velocity = step * NS_PER_SECOND / (stamp - previous[0])
    twist = _new("geometry_msgs/Twist", _vector(velocity[:3]), _vector(velocity[3:]))
    return _new(
        "nav_msgs/Odometry",
        header=_header(stamp, ODOM),
        child_frame_id=BASE,
        pose=_new("geometry_msgs/PoseWithCovariance", _pose(odom_from_base), np.zeros(36)),
        twist=_new("geometry_msgs/TwistWithCovariance", twist, np.zeros(36)),
    )


def _tf(stamp: int, parent: str, child: str, parent_from_child: Array) -> Message:
    transform = _new(
        "geometry_msgs/Transform", _vector(parent_from_child[:3, 3]), _rotation(parent_from_child)
    )
    stamped = _new("geometry_msgs/TransformStamped", _header(stamp, parent), child, transform)
    return _new("tf2_msgs/TFMessage", [stamped])


def _pose(transform: Array) -> Message:
    position = _new("geometry_msgs/Point", *transform[:3, 3])
    return _new("geometry_msgs/Pose", position, _rotation(transform))


def _rotation(transform: Array) -> Message:
    return _new("geometry_msgs/Quaternion", *se3.quaternion_xyzw(transform))


def _vector(xyz: Array) -> Message:
    return _new("geometry_msgs/Vector3", *xyz)


def _header(stamp: int, frame_id: str) -> Message:
    time = _new("builtin_interfaces/Time", *divmod(stamp, NS_PER_SECOND))
    return _new("std_msgs/Header", time, frame_id)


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


def _new(kind: str, /, *fields: Any, **named_fields: Any) -> Message:
    return _types().types[kind.replace("/", "/msg/")](*fields, **named_fields)


@cache
def _types() -> Typestore:
    return get_typestore(Stores.ROS2_JAZZY)
