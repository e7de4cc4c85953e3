"""A small recording whose every value is known, as a folder or as a bag."""

import dataclasses

import cv2
import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.io.calibration.file import write_calibration
from plumbline_slam.io.stamps import format_stamp

ROS2 = get_typestore(Stores.ROS2_JAZZY)
ROS1 = get_typestore(Stores.ROS1_NOETIC)
for tf_type in ("tf/msg/tfMessage", "tf2_msgs/msg/TFMessage"):
    ROS1.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", tf_type))


class Scene:
    """Frame n is filled with n, and its depth is 1 + n / 100 m but for a hole."""

    camera = Camera(32, 24, 30.0, 31.0, 15.5, 11.5, (0.1, -0.2, 0.0, 0.0, 0.05))
    stamps = tuple(1_700_000_000_123_456_789 + 100_000_000 * n for n in range(10))
    base_from_camera = se3.from_vector(np.array([0.3, 0, 0.5, 0, 0.26, 0])) @ se3.BODY_FROM_OPTICAL

    def image(self, n):
        return np.full((24, 32, 3), (n, 100, 200), np.uint8)

    def depth(self, n):
        metres = np.full((24, 32), 1 + n / 100)
        metres[0, :4] = 0
        return metres

    def odom_from_base(self, stamp):
        seconds = (stamp - self.stamps[0]) / 1e9
        return se3.from_vector(np.array([seconds, 2.0, 0, 0, 0, 0.5 * seconds]))

    def check(self, frames, numbers=range(10), without_depth=()):
        frames = list(frames)
        assert [frame.stamp for frame in frames] == [self.stamps[n] for n in numbers]
        for frame, n in zip(frames, numbers, strict=True):
            np.testing.assert_array_equal(frame.image, self.image(n))
            if n in without_depth:
                assert frame.depth is None
            else:
                assert frame.depth.dtype == np.float32
                np.testing.assert_allclose(frame.depth, self.depth(n), atol=1e-6)


class BagBuilder:
    """Collects messages, and writes them in the order of their `at` times."""

    def __init__(self, folder, scene, is_ros1):
        self.folder, self.scene, self.is_ros1 = folder, scene, is_ros1
        self.store = ROS1 if is_ros1 else ROS2
        self.entries = []

    def make(self, kind, **fields):
        cls = self.store.types[kind.replace("/", "/msg/")]
        given = {"seq": 0, **fields}
        return cls(
            *(given[f.name.lower()] for f in dataclasses.fields(cls) if f.name.lower() in given)
        )

    def header(self, stamp, frame):
        time = self.make("builtin_interfaces/Time", sec=stamp // 10**9, nanosec=stamp % 10**9)
        return self.make("std_msgs/Header", stamp=time, frame_id=frame)

    def add(self, topic, at, kind, **fields):
        self.entries.append((at, topic, self.make(kind, **fields)))

    def raw(self, topic, stamp, pixels, encoding, frame="optical", at=None):
        self.add(
            topic,
            at or stamp,
            "sensor_msgs/Image",
            header=self.header(stamp, frame),
            height=pixels.shape[0],
            width=pixels.shape[1],
            encoding=encoding,
            is_bigendian=0,
            step=pixels[0].nbytes,
            data=np.frombuffer(pixels.tobytes(), np.uint8),
        )

    def compressed(self, topic, stamp, data, text):
        header, data = self.header(stamp, "optical"), np.frombuffer(data, np.uint8)
        self.add(topic, stamp, "sensor_msgs/CompressedImage", header=header, format=text, data=data)

    def info(self, topic="/camera/camera_info", camera=Scene.camera, frame="optical", gain=1.0):
        roi = self.make(
            "sensor_msgs/RegionOfInterest",
            x_offset=0,
            y_offset=0,
            height=0,
            width=0,
            do_rectify=False,
        )
        self.add(
            topic,
            Scene.stamps[0],
            "sensor_msgs/CameraInfo",
            header=self.header(0, frame),
            height=camera.height,
            width=camera.width,
            distortion_model=camera.model,
            d=np.array(camera.distortion),
            k=gain * camera.matrix.ravel(),
            r=np.eye(3).ravel(),
            p=gain * np.array([28.0, 0, 16, 0, 0, 29, 12, 0, 0, 0, 1, 0]),
            binning_x=0,
            binning_y=0,
            roi=roi,
        )

    def colour(self, topic="/camera/image", frame="optical", numbers=range(10)):
        for n in numbers:
            self.raw(topic, Scene.stamps[n], self.scene.image(n), "bgr8", frame)

    def depth(self, topic="/camera/depth", frame="optical", numbers=range(10), late=0):
        for n in numbers:
            millimetres = np.rint(self.scene.depth(n) * 1000).astype("<u2")
            self.raw(topic, Scene.stamps[n] + late, millimetres, "16UC1", frame)

    def rgbd(self):
        self.info()
        self.colour()
        self.depth()
        return self

    def vector(self, values, kind="geometry_msgs/Vector3"):
        return self.make(kind, **dict(zip("xyzw", map(float, values), strict=False)))

    def rotation(self, transform):
        return self.vector(se3.quaternion_xyzw(transform), "geometry_msgs/Quaternion")

    def pose(self, transform):
        position = self.vector(transform[:3, 3], "geometry_msgs/Point")
        return self.make(
            "geometry_msgs/Pose", position=position, orientation=self.rotation(transform)
        )

    def tf(self, topic, stamp, parent, child, transform, kind="tf2_msgs/TFMessage"):
        value = self.make(
            "geometry_msgs/Transform",
            translation=self.vector(transform[:3, 3]),
            rotation=self.rotation(transform),
        )
        entry = self.make(
            "geometry_msgs/TransformStamped",
            header=self.header(stamp, parent),
            child_frame_id=child,
            transform=value,
        )
        self.add(topic, stamp, kind, transforms=[entry])

    def mounting(self):
        self.tf("/tf_static", Scene.stamps[-1], "base_link", "optical", Scene.base_from_camera)

    def between_frames(self):
        """Stamps that cover the frames and fall on none of them."""
        return range(Scene.stamps[0] - 7_000_000, Scene.stamps[-1] + 20_000_000, 20_000_000)

    def odometry(self, topic="/odom"):
        still = self.vector([0, 0, 0])
        twist = self.make("geometry_msgs/Twist", linear=still, angular=still)
        twist = self.make("geometry_msgs/TwistWithCovariance", twist=twist, covariance=np.zeros(36))
        for stamp in self.between_frames():
            pose = self.pose(self.scene.odom_from_base(stamp))
            pose = self.make("geometry_msgs/PoseWithCovariance", pose=pose, covariance=np.zeros(36))
            self.add(
                topic,
                stamp,
                "nav_msgs/Odometry",
                header=self.header(stamp, "odom"),
                child_frame_id="base_link",
                pose=pose,
                twist=twist,
            )

    def write(self, storage="mcap", compression=None, name="bag", part=slice(None)):
        path = self.folder / (f"{name}.bag" if self.is_ros1 else name)
        writer = self._ros1_writer(path, compression) if self.is_ros1 else None
        if writer is None:
            plugin = rosbag2.StoragePlugin[storage.upper()]
            writer = rosbag2.Writer(path, version=9, storage_plugin=plugin)
            if compression:
                mode = rosbag2.CompressionMode[compression.upper()]
                writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
        serialize = self.store.serialize_ros1 if self.is_ros1 else self.store.serialize_cdr
        connections = {}
        with writer:
            for at, topic, message in sorted(self.entries, key=lambda entry: entry[0])[part]:
                kind = message.__msgtype__
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, kind, typestore=self.store)
                writer.write(connections[topic], at, serialize(message, kind))
        return path

    def _ros1_writer(self, path, compression):
        writer = rosbag1.Writer(path)
        writer.chunk_threshold = 8000
        if compression:
            writer.set_compression(writer.CompressionFormat[compression.upper()])
        return writer


@pytest.fixture
def scene():
    return Scene()


@pytest.fixture
def bag(tmp_path, scene):
    return BagBuilder(tmp_path, scene, is_ros1=False)


@pytest.fixture
def ros1_bag(tmp_path, scene):
    return BagBuilder(tmp_path, scene, is_ros1=True)


@pytest.fixture
def folder(tmp_path, scene):
    """The scene as a TUM folder, with depth stamped 12 ms after colour."""
    path = tmp_path / "salle à manger"
    for kind, late in (("rgb", 0), ("depth", 12_000_000)):
        (path / kind).mkdir(parents=True)
        lines = ["# timestamp filename"]
        for n, stamp in enumerate(scene.stamps):
            depth = np.rint(scene.depth(n) * 5000).astype(np.uint16)
            pixels = scene.image(n) if kind == "rgb" else depth
            (path / kind / f"{n}.png").write_bytes(cv2.imencode(".png", pixels)[1].tobytes())
            lines.append(f"{format_stamp(stamp + late)} {kind}/{n}.png")
        (path / f"{kind}.txt").write_text("\n".join(lines) + "\n")
    write_calibration(path / "camera.yaml", scene.camera)
    return path
