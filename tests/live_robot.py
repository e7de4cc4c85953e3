"""A robot's drivers and the structure node's front end, on a clock that the test holds."""

from dataclasses import replace
from types import SimpleNamespace as Fields

import numpy as np

from plumbline_slam import Camera, Frame, InputError
from plumbline_slam.core.settings import checked
from plumbline_slam.geometry import se3
from plumbline_slam.io.ros_messages.frames import FrameEncoder, raw_pictures
from plumbline_slam.live.frame_decoder import FrameDecoder
from plumbline_slam.live.sensor_checks import SensorChecks
from plumbline_slam.live.sensor_synchronizer import STREAMS, SensorSynchronizer
from plumbline_slam.live.settings import NodeSettings
from plumbline_slam.modes import load_mode
from scenes import camera_at

ATLANTA, MANHATTAN = load_mode("atlanta"), load_mode("manhattan")
LENS = Camera(64, 48, 60.0, 62.0, 31.5, 23.5, (0.1, -0.2, 0.0, 0.0, 0.05))
MOUNTING = camera_at(x=0.3, z=0.5, pitch=0.26)
START, PERIOD = 1_700_000_000 * 10**9, 10**8
TOPICS = {name: f"/robot/{name}" for name in (*STREAMS, "tf", "tf_static")}
PICTURES = ("camera_info", "image", "depth")
EVERYTHING = ("tf_static", "tf", "odom", *PICTURES)


def stamp_of(number):
    return START + round(number * PERIOD)


def odometry_at(number):
    return se3.compose(np.eye(3), np.array([0.1 * number, 2.0, 0.0]))


def messages(number, pictures=raw_pictures, base="base_link", **changes):
    """Frame n is filled with n, and is 1 + n / 100 m deep. It is due at n / 10 s."""
    image = np.full((48, 64), int(number), np.uint8)
    depth = np.full((48, 64), 1 + number / 100, np.float32)
    frame = Frame(stamp_of(number), LENS, image, depth, odometry_at(number), MOUNTING)
    told = FrameEncoder(pictures, base=base).messages(replace(frame, **changes))
    return {topic.partition("/")[0]: message for topic, message in told}


class Robot:
    def __init__(self, settings=(), mode=ATLANTA, **options):
        self.synchronizer = SensorSynchronizer(
            checked(NodeSettings, dict(settings), "test"), mode, False, 0.0, **options
        )
        self.decoder = FrameDecoder(self.synchronizer.settings.input, self._warn)
        self.frames, self.captures, self.warnings = [], [], []
        self.inherited_offset = ()

    def send(self, number, topics=EVERYTHING, now=None, **changes):
        now, made = number / 10 if now is None else now, messages(number, **changes)
        for topic in topics:
            self.hear(topic, made[topic], now)

    def hear(self, topic, message, now):
        try:
            self.synchronizer.hear(topic, message, now)
        except InputError as error:
            self._warn(topic, "junk", str(error))
        self.wait_until(now)

    def drive(self, numbers, topics=EVERYTHING, **changes):
        for number in numbers:
            self.send(number, topics, **changes)
        return self

    def wait_until(self, now):
        for exposure in self.synchronizer.ready(now):
            if developed := self.decoder.decode(exposure, self.inherited_offset):
                self.frames.append(developed[0])
                self.captures.append(developed[1])

    @property
    def numbers(self):
        return [int(frame.image.flat[0]) for frame in self.frames]

    @property
    def depth_numbers(self):
        depths = (frame.depth for frame in self.frames)
        return [None if depth is None else round(100 * depth[0, 0]) - 100 for depth in depths]

    def complaints(self, now, clock=None):
        clock = stamp_of(10 * now) if clock is None else clock
        return dict(SensorChecks(self.synchronizer, TOPICS).warnings(clock, now))

    def _warn(self, source, _, text):
        self.warnings.append(f"{source}: {text}")


def assert_near(got, expected):
    np.testing.assert_allclose(got, expected, atol=1e-9)


def transforms(*links, stamp=START):
    """A TFMessage of (parent, child, pose) entries. A pose is 4x4, or seven numbers."""

    def entry(parent, child, pose):
        row = pose if len(pose) == 7 else (*pose[:3, 3], *se3.quaternion_xyzw(pose))
        x, y, z, *turn = map(float, row)
        sec, nanosec = divmod(stamp, 10**9)
        return Fields(
            header=Fields(frame_id=parent, stamp=Fields(sec=sec, nanosec=nanosec)),
            child_frame_id=child,
            transform=Fields(
                translation=Fields(x=x, y=y, z=z),
                rotation=Fields(**dict(zip("xyzw", turn, strict=True))),
            ),
        )

    return Fields(transforms=[entry(*link) for link in links])
