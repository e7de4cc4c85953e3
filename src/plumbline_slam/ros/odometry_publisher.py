"""The topic `visual_odom` and, with `publish_odom_tf`, the transform `odom -> base`."""

import time
from dataclasses import replace

import numpy as np
from geometry_msgs.msg import Vector3
from nav_msgs.msg import Odometry

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.live.packets import CaptureInfo, OdometryFrames, TfSnapshot
from plumbline_slam.live.settings import NodeSettings
from plumbline_slam.live.tf_parents import marked
from plumbline_slam.live.visual_odometry import OdometryState, VisualOdometry
from plumbline_slam.live.watchdog import Watchdog
from plumbline_slam.pipeline.messages import Lost, Pose
from plumbline_slam.ros import convert
from plumbline_slam.ros.broadcaster import TF_QOS
from plumbline_slam.ros.convert import TFMessage
from plumbline_slam.ros.entities import Entities, qos
from plumbline_slam.ros.ticker import Ticker

TOPIC = "visual_odom"
PERIOD, LEAD = 0.025, 0.06
"""Seconds between two predicted transforms, and by which each is dated ahead of the clock. The lead
lets a look-up at the present succeed; a longer one would only add to the prediction's error."""
OUTLAST = 0.4
"""Seconds by which `odom -> base` outlasts `map -> odom`. Nav2's controller takes the latest pose,
however old, and stops only when it finds no `map -> odom` at that pose's stamp."""


class OdometryPublisher:
    def __init__(self, entities: Entities, settings: NodeSettings) -> None:
        self._clock, self._odometry = entities.node.get_clock(), VisualOdometry()
        self._messages = entities.publisher(Odometry, TOPIC, qos(10))
        is_wanted = settings.publish_odom_tf and TFMessage is not None
        self._transforms = entities.publisher(TFMessage, "tf", TF_QOS) if is_wanted else None
        self._ticker = Ticker(entities.node, PERIOD, self._send_predicted)
        self._watchdog = Watchdog(settings.sensor_timeout + settings.transform_tolerance + OUTLAST)
        self._owned: tuple[OdometryState, OdometryFrames] | None = None
        """The latest state, if the transform is ours; replaced whole, and read by any thread."""

    @property
    def owns_transform(self) -> bool:
        return self._owned is not None

    @property
    def is_blind(self) -> bool:
        """Whether the transform is ours, and nothing has measured its last step."""
        return self._owned is not None and self._owned[0].is_blind

    def start(self, entities: Entities) -> None:
        """Run until `entities` is closed."""
        if self._transforms is not None:
            self._watchdog.reset()
            self._ticker.start()
            entities.callback(self._ticker.stop)

    def publish(self, answer: Pose | Lost, capture: CaptureInfo) -> None:
        state, frames = self._odometry.follow(answer, capture), capture.tf.frames
        self._owned = (state, frames) if self._transforms and frames.child else None
        if not (state.is_blind or capture.lacks_depth):
            self._watchdog.feed(self._clock.now().nanoseconds, time.monotonic())
            if self._owned is not None:
                self._send(marked(state.stamp), state.odom_from_base, frames)
        if self._messages.get_subscription_count():
            self._messages.publish(_message(state, frames))

    def on_tf(self, tf: TfSnapshot) -> TfSnapshot:
        """The latest frame's transforms as TF holds them, for `map -> odom` to be composed with."""
        if self._owned is None:
            return tf
        mounting = np.eye(4) if tf.base_from_camera is None else tf.base_from_camera
        pose = self._owned[0].odom_from_base
        return replace(tf, base_from_camera=mounting, odom_from_base=pose, root_from_camera=None)

    def _send_predicted(self, now: int) -> None:
        if (owned := self._owned) and self._watchdog.is_fresh(now, time.monotonic()):
            (state, frames), stamp = owned, marked(now + round(LEAD * NS_PER_SECOND))
            self._send(stamp, state.predicted(stamp), frames)

    def _send(self, stamp: int, odom_from_base: Array, frames: OdometryFrames) -> None:
        assert self._transforms is not None
        assert frames.base_from_child is not None
        head, pose = convert.header(stamp, frames.odom), odom_from_base @ frames.base_from_child
        self._transforms.publish(
            TFMessage(transforms=[convert.transform(head, frames.child, pose)])
        )


def _message(state: OdometryState, frames: OdometryFrames) -> Odometry:
    message = Odometry(header=convert.header(state.stamp, frames.odom), child_frame_id=frames.base)
    message.pose.pose = convert.pose(state.odom_from_base)
    message.pose.covariance = state.pose_covariance.ravel()
    linear, angular = (Vector3(x=x, y=y, z=z) for x, y, z in state.twist.reshape(2, 3).tolist())
    message.twist.twist.linear, message.twist.twist.angular = linear, angular
    message.twist.covariance = state.twist_covariance.ravel()
    return message
