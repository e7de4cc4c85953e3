"""Every frame's pose, kept relative to its keyframe so that corrections reach it."""

from dataclasses import replace

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.pipeline.messages import NO_KEYFRAME, Pose


class PoseHistory:
    def __init__(self) -> None:
        self.poses: list[Pose] = []

    def add(self, pose: Pose) -> None:
        if pose.keyframe != NO_KEYFRAME and self.poses and self.poses[-1].keyframe == NO_KEYFRAME:
            keyframe_from_map = pose.keyframe_from_camera @ se3.invert(pose.map_from_camera)
            self.poses = [
                replace(
                    early,
                    keyframe=pose.keyframe,
                    keyframe_from_camera=keyframe_from_map @ early.map_from_camera,
                )
                for early in self.poses
            ]
        self.poses.append(pose)

    def online(self) -> Trajectory:
        """The poses as they were known when each frame arrived."""
        return self._trajectory([pose.map_from_camera for pose in self.poses])

    def corrected(self, map_from_keyframe: Array) -> Trajectory:
        """The poses that follow from the keyframes' latest (Kx4x4, by id)."""
        return self._trajectory(
            [
                map_from_keyframe[pose.keyframe] @ pose.keyframe_from_camera
                if 0 <= pose.keyframe < len(map_from_keyframe)
                else pose.map_from_camera
                for pose in self.poses
            ]
        )

    def _trajectory(self, poses: list[Array]) -> Trajectory:
        stamps = np.array([pose.stamp for pose in self.poses], np.int64)
        return Trajectory(stamps, np.array(poses).reshape(-1, 4, 4))
