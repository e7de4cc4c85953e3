"""The tracker's factor graph: the frames since the last mapped keyframe (Ta et al., Sec. 4.3)."""

from dataclasses import dataclass

import numpy as np

from plumbline_slam.backend.corner_graph import CornerGraph
from plumbline_slam.core.arrays import Array, joined, rows_of
from plumbline_slam.geometry import se2
from plumbline_slam.map.landmarks.floor_corners import NO_LANDMARKS, Corners, covariances, matched
from plumbline_slam.modes.wall_floor.messages import WallMap
from plumbline_slam.sensors.wheel_odometry import WheelOdometry
from plumbline_slam.vehicle.tracking import REMEMBERED

MAX_FRAMES = 10
"""Maximum window size, reached when hovering or when mapping lags. Older frames are fixed."""
LEAST_SIGMA = 0.015
"""Minimum sigma of a predicted position, in metres."""


@dataclass
class View:
    """One frame, with the fields of a keyframe."""

    step: Array
    turn_sigma: float
    yaw: float
    yaw_sigma: float
    corners: Corners
    keyframe: int = -1
    """Its id, if it is one."""


class Window:
    def __init__(self, start: se2.Pose2, base: Array, odometry: WheelOdometry) -> None:
        """`base` is the vehicle's centre in the ground frame."""
        self._base, self._odometry = base, odometry
        self._views: list[View] = []
        self._matches: list[Array] = []
        self._poses = np.array([start])
        """Poses of the fixed frame before the views, and of each view."""
        self._landmarks = NO_LANDMARKS
        self.keys: dict[int, se2.Pose2] = {}
        """The poses of the latest keyframes."""

    @property
    def pose(self) -> se2.Pose2:
        return tuple(self._poses[-1].tolist())

    @property
    def matched(self) -> int:
        """Number of landmarks matched in the newest frame."""
        return int((self._matches[-1] >= 0).sum())

    def add(self, view: View) -> None:
        self._drop(len(self._views) + 1 - MAX_FRAMES)
        self._append(view)
        self._optimise()
        for each, pose in zip(self._views, self._poses[1:].tolist(), strict=True):
            if each.keyframe >= 0:
                self.keys[each.keyframe] = tuple(pose)
                self.keys.pop(each.keyframe - REMEMBERED, None)

    def adopt(self, local: WallMap) -> None:
        """Adopt the mapper's keyframe pose, and redo data association (Ta et al., Fig. 8)."""
        if (believed := self.keys.get(local.id)) is None:
            return

        def moved(pose: se2.Pose2) -> se2.Pose2:
            return se2.compose(tuple(local.pose.tolist()), se2.between(believed, pose))

        self.keys = {id: moved(pose) for id, pose in self.keys.items() if id >= local.id}
        ids = [view.keyframe for view in self._views]
        self._drop(ids.index(local.id) + 1 if local.id in ids else 0)
        self._odometry.calibration = local.calibration
        self._landmarks, views = local.landmarks, self._views
        self._poses = np.array([moved(tuple(self._poses[0].tolist()))])
        self._views, self._matches = [], []
        for view in views:
            self._append(view)

    def _drop(self, count: int) -> None:
        if count > 0:
            del self._views[:count], self._matches[:count]
            self._poses = self._poses[count:]

    def _calibrated(self, steps: Array) -> tuple[Array, Array]:
        """Odometry steps (...x3) at the true scale, and the sigmas of their positions."""
        calibration, noise = self._odometry.calibration, self._odometry.noise
        sigmas = noise.position_sigmas(steps, calibration.scale_sigma)
        return calibration.corrected(steps, self._base), sigmas

    def _append(self, view: View) -> None:
        step, step_sigma = self._calibrated(view.step)
        x, y, yaw = se2.compose(self.pose, tuple(step.tolist()))
        if np.isfinite(view.yaw_sigma):
            yaw += se2.wrapped(view.yaw - yaw)
        sigma = LEAST_SIGMA + float(step_sigma)
        self._views.append(view)
        self._matches.append(matched(view.corners, (x, y, yaw), sigma, self._landmarks))
        self._poses = np.vstack([self._poses, (x, y, yaw)])

    def _optimise(self) -> None:
        views, count, rows = self._views, len(self._poses), np.concatenate(self._matches)
        if not (is_matched := rows >= 0).any():
            return
        used, places = np.unique(rows[is_matched], return_inverse=True)
        estimates = np.vstack([self._poses, self._landmarks.poses[used]])
        graph = CornerGraph(estimates, {0, *range(count, len(estimates))})
        steps, sigmas = self._calibrated(np.array([view.step for view in views]))
        table = np.array([(view.turn_sigma, view.yaw_sigma, view.yaw) for view in views])
        graph.add_steps(np.column_stack([sigmas, table[:, 0]]), steps)
        graph.add_headings(*np.vstack([(np.inf, 0.0), table[:, 1:]]).T)
        viewers = np.repeat(np.arange(1, count), [len(each) for each in self._matches])[is_matched]
        seen = rows_of(joined(*(view.corners for view in views)), is_matched)
        # The landmarks are fixed, so their covariance is added to the observations'.
        turn = se2.lifted((0.0, 0.0, self.pose[2]))[:2, :2]
        landmark_covariances = turn.T @ self._landmarks.covariances[rows[is_matched]] @ turn
        graph.add_observations(
            viewers, count + places, seen.poses, covariances(seen, 0.0) + landmark_covariances
        )
        self._poses = graph.solved()[:count]
