"""The frames that the visual odometry joins, and whether it may do so on TF."""

import numpy as np

from plumbline_slam.geometry import se3
from plumbline_slam.live.body import Body
from plumbline_slam.live.packets import OdometryFrames, TfSnapshot
from plumbline_slam.live.settings import NodeSettings
from plumbline_slam.live.tf_parents import ForeignParents


def odometry_frames(
    body: Body, parents: ForeignParents, settings: NodeSettings, tf: TfSnapshot, now: float
) -> OdometryFrames:
    odom, is_mounted = body.odom_frame, tf.base_from_camera is not None
    base = body.base_frame if is_mounted else tf.camera_frame
    if not settings.publish_odom_tf:
        return OdometryFrames(odom, base)
    if is_mounted:
        child = parents.static_top(base, odom)
        base_from_child = np.eye(4) if child == base else body.base_from_sensor(child, 0)
    else:
        child, root = tf.root_frame, tf.root_from_camera
        base_from_child = None if root is None else se3.invert(root)
    if base_from_child is None or child == odom:
        return OdometryFrames(odom, base)
    return OdometryFrames(odom, base, parents.claim(child, now), base_from_child)
