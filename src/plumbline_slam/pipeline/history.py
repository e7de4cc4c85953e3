"""Every frame's pose, kept relative to its keyframe so that corrections reach it."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.growing import Growing
from plumbline_slam.geometry import se3, sim3
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.pipeline.messages import NO_KEYFRAME, Pose
from plumbline_slam.pipeline.smoothing import smoothed
from plumbline_slam.pipeline.tracking_state import TrackingState

LEVER, MIN_MOTION = 2.0, 0.05
"""Metres: the lever arm that converts rotation to distance, and the motion below which a frame gets
little of a correction."""


@dataclass(frozen=True)
class PoseRows:
    """Poses as columns: 0.4 kB a frame, a sixth of a `Pose`."""

    stamps: Array
    map_from_camera: Array
    position_covariances: Array
    rotation_covariances: Array
    states: Array
    keyframes: Array
    keyframe_from_camera: Array
    own_covariances: Array

    @staticmethod
    def of(*poses: Pose) -> "PoseRows":
        return PoseRows(
            np.array([pose.stamp for pose in poses], np.int64),
            np.reshape([pose.map_from_camera for pose in poses], (-1, 4, 4)),
            np.reshape([pose.covariance[:3, :3] for pose in poses], (-1, 3, 3)),
            np.array([pose.covariance[3:, 3:] for pose in poses], np.float32).reshape(-1, 3, 3),
            np.array([pose.state for pose in poses], np.int8),
            np.array([pose.keyframe for pose in poses], np.int64),
            np.reshape([pose.keyframe_from_camera for pose in poses], (-1, 4, 4)),
            np.array([_own_covariance(pose) for pose in poses], np.float32).reshape(-1, 3, 3),
        )


def _own_covariance(pose: Pose) -> Array:
    return np.zeros((3, 3)) if pose.own_covariance is None else pose.own_covariance


class PoseHistory:
    def __init__(self, bridges: bool = True) -> None:
        """`bridges`: whether coasted poses are interpolated towards the next tracked pose."""
        self._bridges = bridges
        self._table = Growing(PoseRows.of())
        self._handovers: dict[int, Array] = {}
        """Each keyframe's `parent_from_camera`, by row."""
        self._odometry_steps: dict[int, Array] = {}
        """The odometry's step to each frame that follows a coasted one, by row."""

    @property
    def rows(self) -> PoseRows:
        """A view of the table, not a copy."""
        return self._table.rows

    def add(self, pose: Pose) -> None:
        early = self._table.rows
        if pose.keyframe != NO_KEYFRAME and (early.keyframes[-1:] == NO_KEYFRAME).any():
            keyframe_from_map = pose.keyframe_from_camera @ se3.invert(pose.map_from_camera)
            early.keyframes[:] = pose.keyframe
            early.keyframe_from_camera[:] = keyframe_from_map @ early.map_from_camera
        if pose.parent_from_camera is not None:
            self._handovers[len(early.stamps)] = pose.parent_from_camera
        if pose.step and pose.step.by_odometry and TrackingState.COASTING in early.states[-1:]:
            self._odometry_steps[len(early.stamps)] = pose.step.last_from_now
        self._table.add(PoseRows.of(pose))

    def online(self) -> Trajectory:
        """The poses as they were known when each frame arrived."""
        rows = self._table.rows
        return Trajectory(rows.stamps.copy(), rows.map_from_camera.copy())

    def corrected(self, map_from_keyframe: Array) -> Trajectory:
        """The frame poses given the latest keyframe poses (Kx4x4 similarities, by id)."""
        rows, trajectory = self._table.rows, self.online()
        has_keyframe = (rows.keyframes >= 0) & (rows.keyframes < len(map_from_keyframe))
        stamps, poses = trajectory.stamps, trajectory.poses
        poses[has_keyframe] = (
            map_from_keyframe[rows.keyframes[has_keyframe]]
            @ rows.keyframe_from_camera[has_keyframe]
        )
        poses[:] = sim3.rigid(poses)
        self._spread_corrections(poses, map_from_keyframe)
        for first, last in self._coasted_spans() if self._bridges else ():
            span = slice(first, last + 1)
            _bridge(stamps[span], poses[span], self._odometry_steps.get(last))
        if rows.own_covariances.any():
            turns = poses[:, :3, :3]
            covariances = turns @ rows.own_covariances @ turns.transpose(0, 2, 1)
            poses[:, :3, 3] = smoothed(stamps, poses[:, :3, 3], covariances)
        return trajectory

    def _spread_corrections(self, poses: Array, map_from_keyframe: Array) -> None:
        """Give the frames before a keyframe their share of the correction to its edge, in place.

        A wrong calibration misplaces a frame in proportion to its motion from its own keyframe.
        """
        rows = self._table.rows
        starts = np.flatnonzero(np.diff(rows.keyframes, prepend=NO_KEYFRAME - 1))
        for first, last in pairwise(starts.tolist()):
            tracked = self._handovers.get(last)
            if tracked is None or rows.keyframes[last] >= len(map_from_keyframe):
                continue
            parent = map_from_keyframe[rows.keyframes[first]]
            correction = se3.to_vector(se3.invert(parent @ tracked) @ poses[last])
            motions = se3.to_vector(np.vstack([rows.keyframe_from_camera[first:last], [tracked]]))
            motions[:, 3:] *= LEVER
            shares = motions[:-1] @ motions[-1] / (motions[-1] @ motions[-1] + MIN_MOTION**2)
            poses[first:last] @= se3.from_vector(shares.clip(0, 1)[:, None] * correction)

    def _coasted_spans(self) -> Array:
        """Nx2 rows of the measured frames before and after each run of coasted frames."""
        rows = self._table.rows
        # A coasted frame may also have a new keyframe because the frame before became one.
        is_new = np.diff(rows.keyframes, prepend=rows.keyframes[:1]) != 0
        is_keyframe = is_new & (rows.keyframe_from_camera == np.eye(4)).all(axis=(1, 2))
        measured = np.flatnonzero((rows.states != TrackingState.COASTING) | is_keyframe)
        return np.column_stack([measured[:-1], measured[1:]])[np.diff(measured) > 1]


def _bridge(stamps: Array, poses: Array, last_step: Array | None) -> None:
    """Distribute the prediction error at the last pose over the coasted poses, in place.

    Without the odometry's `last_step`, the velocity is taken as constant.
    """
    if last_step is None:
        before = se3.to_vector(se3.invert(poses[-3]) @ poses[-2])
        onward = (stamps[-1] - stamps[-2]) / (stamps[-2] - stamps[-3])
        last_step = se3.from_vector(before * min(onward, 1.0))
    expected = poses[-2] @ last_step
    shares = ((stamps - stamps[0]) / (stamps[-1] - stamps[0]))[1:-1, None]
    turn = se3.rotation_vector(poses[-1, :3, :3] @ expected[:3, :3].T)
    poses[1:-1, :3, :3] = se3.rotation_from_vector(shares * turn) @ poses[1:-1, :3, :3]
    poses[1:-1, :3, 3] += shares * (poses[-1, :3, 3] - expected[:3, 3])
