"""Tracking: heading from vanishing points, position from corners (Ta et al., Sec. 4.3)."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array, rows_of
from plumbline_slam.frontend.image.thumbnail import thumbnail
from plumbline_slam.geometry import se2
from plumbline_slam.map.landmarks.floor_corners import NO_CORNERS, Corners, on_floor
from plumbline_slam.modes.wall_floor.messages import (
    WallFeatures,
    WallKeyframe,
    WallMap,
    WallStructure,
)
from plumbline_slam.modes.wall_floor.obstacle_map import ObstacleMap
from plumbline_slam.modes.wall_floor.odometry_scale import MappedDistances
from plumbline_slam.modes.wall_floor.settings import WallFloorSettings
from plumbline_slam.modes.wall_floor.window import View, Window
from plumbline_slam.pipeline.messages import Lost, Message, Pose, PredictionMessage
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.sensors.dead_reckoning import NO_STEP
from plumbline_slam.sensors.grounding import tilted
from plumbline_slam.sensors.wheel_odometry import OdometryCalibration, WheelOdometry
from plumbline_slam.structure.heading_filter import SLIP_SIGMA
from plumbline_slam.structure.heading_tracker import HeadingTracker
from plumbline_slam.structure.level_lines import Attitude
from plumbline_slam.vehicle.spot import Spot
from plumbline_slam.vehicle.tracking import VehicleTracking
from plumbline_slam.vehicle.view_steps import SLOW

LEAST_YAW_SIGMA = math.radians(0.1)
MAX_CORNERS = 16
"""Maximum number of corners per frame; those with the least range sigma are kept."""
CREEP_SHARE = 0.7
"""Odometry is creeping if a keyframe was `SLOW` to fall due, and the images confirm less than this
share of a keyframe's motion."""


class Tracking(VehicleTracking):
    def __init__(
        self, settings: WallFloorSettings, prior: OdometryCalibration | None = None
    ) -> None:
        odometry = WheelOdometry(settings.odometry.noise, prior or settings.odometry.prior)
        super().__init__(odometry, Spot(settings.keyframes.distance, settings.keyframes.degrees))
        self._settings = settings
        self._heading, self._distances = HeadingTracker(odometry), MappedDistances(odometry)
        self._window = Window(NO_STEP, np.zeros(2), odometry)
        self._obstacle_map = ObstacleMap(settings.structure.vista_distance)
        self._seen: WallStructure | None = None
        self._travel: se2.Pose2 = NO_STEP
        self._turn_variance = 0.0
        """Odometry step and yaw variance, accumulated since the last keyframe."""
        self._creep: Array = np.zeros(2)
        """Excess translation of the last odometry step while hovering, in metres. Uncorrected, the
        obstacle map's walls would drift and occlude the true ones."""
        self._key_stamp, self._variance = 0, 0.0
        self._ground_from_camera = np.eye(4)
        """Of the latest frame, with the estimated tilt."""

    def handle(self, message: Message) -> list[Message]:
        """In a stored map, the localiser answers each frame with a `Pose` or `Lost`."""
        if isinstance(message, WallMap):
            self._window.adopt(message)
            self._epoch, self._variance = message.epoch, message.variance
        elif isinstance(message, Pose | Lost) and self._seen is not None:
            self._distances.measure(self._seen, message)
        if not isinstance(message, WallStructure):
            return []
        self._read_odometry(message)
        self._seen = message
        if message.features is not None:
            return self._track(message, message.features)
        return [self._pose(message, TrackingState.COASTING)] if self._count else []

    def _track(self, seen: WallStructure, features: WallFeatures) -> list[Message]:
        if not self._count:
            self._window = Window(tuple(seen.odometry.tolist()), seen.base, self._odometry)
            self._heading.filter.yaw = seen.odometry[2]
        view, fit = self._predict(seen, features)
        self._ground_from_camera = tilted(seen.ground_from_camera, *fit.angles[1:])
        up_from_level = self._ground_from_camera[:3, :3] @ seen.ground_from_camera[:3, :3].T
        view.corners, foot = self._back_projected(seen, features, fit, up_from_level)
        is_keyframe = self._is_due(seen, view) and self._spot.admits(seen.odometry, seen.base)
        view.keyframe = self._count if is_keyframe else -1
        self._locate(view, seen)
        keyframes = [self._keyframe(seen, features, view, foot)] if is_keyframe else []

        if features.blobs is not None:
            height = float(seen.ground_from_camera[2, 3])
            self._obstacle_map.see_blobs(features.blobs, up_from_level, height, features.camera.fx)
        around = self._obstacle_map.look(seen.stamp, foot.poses, is_keyframe)
        if is_keyframe or not len(self._heading.frames.azimuths):
            self._heading.watch_frames(features.frames, *self._window.pose[:2], fit.support)
        pose = self._pose(seen, self._state(fit))
        return [pose, around, PredictionMessage(seen.stamp, pose.map_from_camera), *keyframes]

    def _predict(self, seen: WallStructure, features: WallFeatures) -> tuple[View, Attitude]:
        """The step by odometry and the attitude by vanishing points; both move the obstacles."""
        heading, counted = self._heading.filter, self._reckoning.take()
        (x, y, turn), yaw_before = self._odometry.unbiased(counted), heading.yaw
        fit, sigma, slip = self._heading.update(
            self._count, counted, features.lines, features.frames
        )
        if slip is not None:
            turn, sigma = turn + slip.turn, SLIP_SIGMA
        ahead, left = (
            self._odometry.calibrated((x, y, turn), seen.base)[:2] - self._creep
        ).tolist()
        axes = self._heading.frames.in_use - heading.yaw
        self._obstacle_map.move((ahead, left, heading.yaw - yaw_before), seen.base, axes)
        yaw_sigma = math.hypot(heading.sigma, LEAST_YAW_SIGMA) if fit.has_heading else math.inf
        return View(np.array([x, y, turn]), sigma, heading.yaw, yaw_sigma, NO_CORNERS), fit

    def _back_projected(
        self, seen: WallStructure, features: WallFeatures, fit: Attitude, up_from_level: Array
    ) -> tuple[Corners, Corners]:
        """The gated corners and the floor boundary, on the floor (Ta et al., Sec. 5)."""
        if math.isinf(seen.height_sigma):
            return NO_CORNERS, NO_CORNERS
        sigmas = 1 / features.camera.fx, math.sqrt(fit.covariance[1, 1]), seen.height_sigma
        corners, foot = (
            on_floor(marks, up_from_level, float(seen.ground_from_camera[2, 3]), sigmas)
            for marks in (features.corners, features.foot)
        )
        corners, foot = (
            rows_of(c, self._obstacle_map.is_visible(c.poses)) for c in (corners, foot)
        )
        best = corners.sigmas[:, 0].argsort()[:MAX_CORNERS]
        best = best[corners.sigmas[best, 0] < self._settings.structure.max_sigma]
        return rows_of(corners, best), foot

    def _is_due(self, seen: WallStructure, view: View) -> bool:
        """Add a step to the travel since the last keyframe, less any drift in a hover."""
        step, window = tuple(view.step.tolist()), self._window
        self._travel = se2.compose(self._travel, step)
        self._turn_variance += view.turn_sigma**2
        if self._progress(self._travel) >= 1 and self._lingers(seen):
            found = np.array(se2.between(window.keys[self._count - 1], window.pose))
            before = self._odometry.calibration.inverse().corrected(found, seen.base)
            if self._progress(travel := se2.compose(tuple(before.tolist()), step)) < CREEP_SHARE:
                self._travel = travel
        return not self._count or self._progress(self._travel) >= 1

    def _progress(self, step: se2.Pose2) -> float:
        """An odometry step as a fraction of the keyframe threshold."""
        limits = self._settings.keyframes
        metres = self._odometry.calibration.scale * math.hypot(*step[:2])
        return max(metres / limits.distance, abs(math.degrees(step[2])) / limits.degrees)

    def _lingers(self, seen: WallStructure) -> bool:
        return self._count > 0 and seen.stamp - self._key_stamp > SLOW

    def _locate(self, view: View, seen: WallStructure) -> None:
        window, before = self._window, self._window.pose
        counted = self._odometry.calibration.corrected(view.step, seen.base)[:2]
        window.add(view)
        self._creep = (counted - se2.between(before, window.pose)[:2]) * self._lingers(seen)

    def _state(self, fit: Attitude) -> TrackingState:
        state = TrackingState(2 - fit.has_heading - (self._window.matched > 0))
        return state if self._heading.slips.is_confirmed else max(state, TrackingState.WEAK)

    def _keyframe(
        self, seen: WallStructure, features: WallFeatures, view: View, foot: Corners
    ) -> WallKeyframe:
        step = np.array(self._travel) if self._count else seen.odometry
        turn_sigma, rotation = math.sqrt(self._turn_variance), self._ground_from_camera[:3, :3]
        self._travel, self._turn_variance, self._key_stamp = NO_STEP, 0.0, seen.stamp
        return WallKeyframe(
            stamp=seen.stamp,
            id=self._new_keyframe(self._ground_from_camera),
            step=step,
            turn_sigma=turn_sigma,
            yaw=view.yaw,
            yaw_sigma=view.yaw_sigma,
            ground_from_camera=self._ground_from_camera,
            base=seen.base,
            azimuths=self._heading.frames.azimuths,
            corners=view.corners,
            foot=foot,
            thumbnail=thumbnail(features.image, features.camera, rotation, features.mask),
        )

    def _pose(self, seen: WallStructure, state: TrackingState) -> Pose:
        key, heading = self._window.keys[self._count - 1], self._heading.filter
        position = self._variance + self._odometry.variances(self._travel)[0]
        sigmas = min(seen.height_sigma, 1.0), heading.shake, heading.shake, heading.sigma
        covariance = np.diag([position, position, *np.square(sigmas)])
        step = se2.between(key, self._window.pose)
        return self._report(seen, state, step, self._ground_from_camera, covariance)

    def _key_pose(self, keyframe: int) -> se2.Pose2:
        return self._window.keys[keyframe]
