"""Every frame's pose, kept relative to its keyframe so that corrections reach it."""

from dataclasses import replace

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3, sim3
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.pipeline.messages import NO_KEYFRAME, Pose
from plumbline_slam.pipeline.tracking_state import TrackingState


class PoseHistory:
    def __init__(self, bridges: bool = True) -> None:
        """`bridges`: whether coasted poses are guesses, to be bent towards the next tracked one."""
        self._bridges = bridges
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

    def corrected(self, map_from_keyframe: Array, scales: Array | float = 1.0) -> Trajectory:
        """The poses that follow from the keyframes' latest (Kx4x4, by id), and their units."""
        map_from_keyframe = sim3.scaled(map_from_keyframe, scales)
        poses = [
            map_from_keyframe[pose.keyframe] @ pose.keyframe_from_camera
            if 0 <= pose.keyframe < len(map_from_keyframe)
            else pose.map_from_camera
            for pose in self.poses
        ]
        trajectory, anchor = self._trajectory(poses), None
        trajectory.poses[:] = sim3.rigid(trajectory.poses)
        for index, pose in enumerate(self.poses if self._bridges else ()):
            # A coasted frame may also have a new keyframe because the frame before became one.
            is_new = index > 0 and pose.keyframe != self.poses[index - 1].keyframe
            is_keyframe = is_new and np.array_equal(pose.keyframe_from_camera, np.eye(4))
            if pose.state != TrackingState.COASTING or is_keyframe:
                if anchor is not None and index - anchor > 1:
                    _bridge(
                        trajectory.stamps[anchor : index + 1], trajectory.poses[anchor : index + 1]
                    )
                anchor = index
        return trajectory

    def _trajectory(self, poses: list[Array]) -> Trajectory:
        stamps = np.array([pose.stamp for pose in self.poses], np.int64)
        return Trajectory(stamps, np.array(poses).reshape(-1, 4, 4))


def _bridge(stamps: Array, poses: Array) -> None:
    """Bend the coasted poses between the first and the last, in place, so that they lead to it."""
    last_step = se3.to_vector(se3.invert(poses[-3]) @ poses[-2])
    onward = (stamps[-1] - stamps[-2]) / (stamps[-2] - stamps[-3])
    expected = poses[-2] @ se3.from_vector(last_step * min(onward, 1.0))
    shares = ((stamps - stamps[0]) / (stamps[-1] - stamps[0]))[1:-1, None]
    turn = se3.rotation_vector(poses[-1, :3, :3] @ expected[:3, :3].T)
    poses[1:-1, :3, :3] = se3.rotation_from_vector(shares * turn) @ poses[1:-1, :3, :3]
    poses[1:-1, :3, 3] += shares * (poses[-1, :3, 3] - expected[:3, 3])
