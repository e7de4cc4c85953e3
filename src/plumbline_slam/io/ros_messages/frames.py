"""Frames as the ROS messages that a robot would have sent, made without ROS."""

import struct
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any

import cv2
import numpy as np
from rosbags.typesys import Stores, get_typestore
from rosbags.typesys.store import Typestore

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.io.folder.writer import depth_in_units
from plumbline_slam.io.ros_messages.sweeps import Sweep, sweeps_of
from plumbline_slam.sensors.frame import Frame, Ranges

WORLD, ODOM, BASE, CAMERA = "world", "odom", "base_link", "camera_optical_frame"
"""The names of the frames. Only the ground truth is in `WORLD`."""
JPEG_OPTIONS = (cv2.IMWRITE_JPEG_QUALITY, 85, cv2.IMWRITE_JPEG_OPTIMIZE, 1)
PNG_LEVEL = 6
"""zlib's effort; more takes far longer on noisy depth and gains little."""
MILLIMETRES_PER_METRE = 1000.0
COMPRESSED_DEPTH_HEADER = struct.pack("<iff", 0, 0.0, 0.0)
"""A format number and two quantisation terms, which integer depth leaves unused."""
SAME_MOUNTING = 1e-4
"""Readings belong to one sensor if no entry of their 4x4 mountings differs by more than this."""
MAX_FIXED_SENSORS = 32
"""Maximum static frames per sensor kind. Further mountings imply a moving sensor, sent on /tf."""
DEFAULT_MAX_RANGE = 30.0
"""Default maximum range in metres, used until a reading with no echo gives the true one."""
ECHO_HEADROOM = 1 + 1e-6
"""Factor that keeps the maximum range above the farthest echo in float32."""

Message = Any
"""An instance of one of the type store's classes."""
Pictures = Callable[[Frame], Iterator[tuple[str, Message]]]


class FrameEncoder:
    """Encodes successive frames as ROS messages, keyed by the names of the nodes' inputs."""

    def __init__(self, pictures: Pictures, odom: str = ODOM, base: str = BASE) -> None:
        self._pictures, self._odom, self._base = pictures, odom, base
        self._mountings: dict[str, Array] = {}
        """`base_from_sensor`, by the sensor's frame."""
        self._max_ranges: dict[str, float] = {}
        self._previous: tuple[int, Array] | None = None

    def messages(self, frame: Frame) -> Iterator[tuple[str, Message]]:
        """The frame's (input name, message) pairs. Transforms and CameraInfo precede the image."""
        stamp, mounting, pose = frame.stamp, frame.base_from_camera, frame.odom_from_base
        published = dict(self._mountings)
        if mounting is not None:
            self._mountings[CAMERA] = mounting
        readings = [] if frame.ranges is None else list(self._readings(frame.ranges))
        if any(
            not np.array_equal(now, published.get(name, ()))
            for name, now in self._mountings.items()
        ):
            # All of them each time, since a late subscriber may get only the last message.
            yield "tf_static", _tf(stamp, self._base, self._mountings)
        if mounting is not None and pose is not None:
            yield "tf", _tf(stamp, self._odom, {self._base: pose})
            header = _header(stamp, self._odom)
            yield "odom", _odometry(header, self._base, pose, self._velocity(stamp, pose))
        yield from readings
        yield "camera_info", _camera_info(frame)
        yield from self._pictures(frame)

    def _readings(self, ranges: Ranges) -> Iterator[tuple[str, Message]]:
        for number, sweep in enumerate(sweeps_of(ranges)):
            topic = "range" if len(sweep.readings) == 1 else "scan"
            sensor = self._fixed_frame(topic, sweep.base_from_sensor)
            if sensor is None:
                sensor = f"moving_{topic}_{number}"
                yield "tf", _tf(sweep.stamp, self._base, {sensor: sweep.base_from_sensor})
            reach = sweep.reach or self._max_ranges.get(sensor, DEFAULT_MAX_RANGE)
            echoes = sweep.readings[np.isfinite(sweep.readings)]
            # An echo at the very end of the range would be read as none.
            self._max_ranges[sensor] = reach = max(reach, ECHO_HEADROOM * echoes.max(initial=0.0))
            encode = _range if topic == "range" else _scan
            yield topic, encode(_header(sweep.stamp, sensor), sweep, reach)

    def _fixed_frame(self, topic: str, base_from_sensor: Array) -> str | None:
        """The static frame with this mounting, added if new; None if there are too many."""
        known = [name for name in self._mountings if name.startswith(topic)]
        for name in known:
            if np.abs(self._mountings[name] - base_from_sensor).max() < SAME_MOUNTING:
                return name
        if len(known) >= MAX_FIXED_SENSORS:
            return None
        name = f"{topic}_{len(known)}"
        self._mountings[name] = base_from_sensor
        return name

    def _velocity(self, stamp: int, odom_from_base: Array) -> Array:
        """Mean twist (linear, angular) in the base frame since the previous pose."""
        previous, self._previous = self._previous, (stamp, odom_from_base)
        if previous is None or stamp <= previous[0]:
            return np.zeros(6)
        step = se3.to_vector(se3.invert(previous[1]) @ odom_from_base)
        return step * NS_PER_SECOND / (stamp - previous[0])


def raw_pictures(frame: Frame, float_units: float = 0.0) -> Iterator[tuple[str, Message]]:
    """Depth is whole millimetres or, with `float_units`, floats with that value for a metre."""
    header = _header(frame.stamp, CAMERA)
    yield "image", _raw(header, _encoding(frame.image), frame.image)
    if frame.depth is not None and float_units:
        yield "depth", _raw(header, "32FC1", (frame.depth * float_units).astype("<f4"))
    elif frame.depth is not None:
        depth = depth_in_units(frame.depth, MILLIMETRES_PER_METRE)
        yield "depth", _raw(header, "16UC1", depth.astype("<u2"))


def compressed_pictures(frame: Frame) -> Iterator[tuple[str, Message]]:
    """A JPEG image, and PNG depth in millimetres."""
    header, encoding = _header(frame.stamp, CAMERA), _encoding(frame.image)
    jpeg = cv2.imencode(".jpg", frame.image, JPEG_OPTIONS)[1]
    form = f"{encoding}; jpeg compressed {encoding}"
    yield "image/compressed", _compressed(header, form, jpeg.tobytes())
    if frame.depth is not None:
        depth = depth_in_units(frame.depth, MILLIMETRES_PER_METRE)
        png = cv2.imencode(".png", depth, [cv2.IMWRITE_PNG_COMPRESSION, PNG_LEVEL])[1]
        form, content = "16UC1; compressedDepth png", COMPRESSED_DEPTH_HEADER + png.tobytes()
        yield "depth/compressedDepth", _compressed(header, form, content)


def truth_message(stamp: int, world_from_camera: Array) -> Message:
    return _new("geometry_msgs/PoseStamped", _header(stamp, WORLD), _pose(world_from_camera))


def serialised(message: Message) -> bytes:
    return bytes(message_types().serialize_cdr(message, message.__msgtype__))


@cache
def message_types() -> Typestore:
    return get_typestore(Stores.ROS2_JAZZY)


def _encoding(image: Array) -> str:
    return "mono8" if image.ndim == 2 else "bgr8"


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


def _odometry(header: Message, base: str, odom_from_base: Array, velocity: Array) -> Message:
    """The covariances are not known."""
    twist = _new("geometry_msgs/Twist", _vector(velocity[:3]), _vector(velocity[3:]))
    return _new(
        "nav_msgs/Odometry",
        header=header,
        child_frame_id=base,
        pose=_new("geometry_msgs/PoseWithCovariance", _pose(odom_from_base), np.zeros(36)),
        twist=_new("geometry_msgs/TwistWithCovariance", twist, np.zeros(36)),
    )


def _range(header: Message, sweep: Sweep, reach: float) -> Message:
    """The kind of radiation and the variance are not known."""
    return _new(
        "sensor_msgs/Range",
        header=header,
        radiation_type=0,
        field_of_view=sweep.step,
        min_range=0.0,
        max_range=reach,
        range=sweep.readings[0],
        variance=0.0,
    )


def _scan(header: Message, sweep: Sweep, reach: float) -> Message:
    return _new(
        "sensor_msgs/LaserScan",
        header=header,
        angle_min=sweep.first_angle,
        angle_max=sweep.first_angle + sweep.step * (len(sweep.readings) - 1),
        angle_increment=sweep.step,
        time_increment=0.0,
        scan_time=0.0,
        range_min=0.0,
        range_max=reach,
        ranges=sweep.readings.astype(np.float32),
        intensities=np.zeros(0, np.float32),
    )


def _tf(stamp: int, parent: str, children: Mapping[str, Array]) -> Message:
    """`children` holds `parent_from_child` by each child's name."""
    header, transforms = _header(stamp, parent), []
    for child, pose in children.items():
        transform = _new("geometry_msgs/Transform", _vector(pose[:3, 3]), _rotation(pose))
        transforms.append(_new("geometry_msgs/TransformStamped", header, child, transform))
    return _new("tf2_msgs/TFMessage", transforms)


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


def _new(kind: str, /, *fields: Any, **named_fields: Any) -> Message:
    return message_types().types[kind.replace("/", "/msg/")](*fields, **named_fields)
