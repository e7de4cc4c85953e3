"""Tracking: heading from vanishing points, position from corners (Ta et al., Sec. 4.3)."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array, rows_of
from plumbline_slam.frontend.image.thumbnail import thumbnail
from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.map.landmarks.floor_corners import NO_CORNERS, Corners, on_floor
from plumbline_slam.modes.wall_floor.messages import (
    WallFeatures,
    WallKeyframe,
    WallMap,
    WallStructure,
)
from plumbline_slam.modes.wall_floor.obstacle_map import ObstacleMap
from plumbline_slam.modes.wall_floor.odometry_scale import stretched
from plumbline_slam.modes.wall_floor.settings import WallFloorSettings
from plumbline_slam.modes.wall_floor.window import View, Window
from plumbline_slam.pipeline.messages import Message, Pose, PredictionMessage
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.sensors.grounding import ground_step, tilted
from plumbline_slam.structure.heading_filter import HeadingFilter
from plumbline_slam.structure.level_lines import Attitude, fit_attitude
from plumbline_slam.structure.manhattan_frames import ManhattanFrames
from plumbline_slam.structure.turn_slips import SLIP_SIGMA, TurnSlips, watch_frames
from plumbline_slam.vehicle.spot import Spot

LEAST_YAW_SIGMA = math.radians(0.1)
MAX_CORNERS = 16
"""Maximum number of corners per frame; those with the least range sigma are kept."""
SLOW, CREEP_SHARE = 2 * NS_PER_SECOND, 0.7
"""Odometry is creeping if a keyframe took over `SLOW` nanoseconds to fall due, and the images
confirm less than `CREEP_SHARE` of a keyframe's motion."""


class Tracking:
    def __init__(self, settings: WallFloorSettings) -> None:
        self._settings = settings
        self._frames = ManhattanFrames()
        self._slips = TurnSlips(self._frames)
        self._heading = HeadingFilter(0.0, math.radians(settings.odometry.heading_error_degrees))
        self._window = Window((0.0, 0.0, 0.0), np.zeros(2), settings.odometry)
        self._obstacle_map = ObstacleMap(settings.structure.vista_distance)
        self._previous: WallStructure | None = None
        self._travel: se2.Pose2 = 0.0, 0.0, 0.0
        self._turn_variance = 0.0
        """Odometry step and yaw variance, accumulated since the last keyframe."""
        self._creep: Array = np.zeros(2)
        """Excess translation of the last odometry step while hovering, in metres. Uncorrected, the
        obstacle map's walls would drift and occlude the true ones."""
        self._spot = Spot(settings.keyframes.distance, settings.keyframes.degrees)
        self._count = self._epoch = self._key_stamp = 0
        self._variance = 0.0
        self._ground_from_camera, self._key_from_ground = np.eye(4), np.eye(4)
        """Tilt-corrected transforms of the latest frame and of the last keyframe."""

    def handle(self, message: Message) -> list[Message]:
        if isinstance(message, WallMap):
            self._window.adopt(message)
            self._epoch, self._variance = message.epoch, message.variance
        if not isinstance(message, WallStructure):
            return []
        if message.sight is not None:
            return self._track(message, message.sight)
        return [self._pose(message, TrackingState.COASTING)] if self._count else []

    def _track(self, seen: WallStructure, sight: WallFeatures) -> list[Message]:
        heading, yaw_before = self._heading, self._heading.yaw
        step, turn_sigma = self._drive(seen, sight)
        fit, up_from_level = self._read_attitude(seen, sight)
        self._move_obstacle_map(step, heading.yaw - yaw_before, seen.base)
        corners, foot = self._placed(seen, sight, fit, up_from_level)

        self._drop_creep(seen, step)
        is_keyframe = self._is_due() and self._spot.admits(seen.odometry, seen.base)
        yaw_sigma = math.hypot(heading.sigma, LEAST_YAW_SIGMA) if fit.has_heading else math.inf
        view = View(step, turn_sigma, heading.yaw, yaw_sigma, corners)
        view.keyframe = self._count if is_keyframe else -1
        self._locate(view, seen)
        keyframes = [self._keyframe(seen, sight, view, foot)] if is_keyframe else []

        if sight.blobs is not None:
            height = float(seen.ground_from_camera[2, 3])
            self._obstacle_map.see_blobs(sight.blobs, up_from_level, height, sight.camera.fx)
        around = self._obstacle_map.look(seen.stamp, foot.poses, is_keyframe)
        if is_keyframe or not len(self._frames.azimuths):
            place = *self._window.pose[:2], heading.yaw
            watch_frames(self._frames, heading, sight.frames, place, fit.support)

        pose = self._pose(seen, self._state(fit))
        hint = PredictionMessage(seen.stamp, pose.map_from_camera)
        return [pose, around, hint, *keyframes]

    def _drive(self, seen: WallStructure, sight: WallFeatures) -> tuple[Array, float]:
        """The odometry step from the previous frame, and its yaw sigma."""
        previous, self._previous = self._previous or seen, seen
        if not self._count:
            self._window = Window(tuple(seen.odometry.tolist()), seen.base, self._settings.odometry)
            self._heading.state[0] = seen.odometry[2]
        x, y, turn = ground_step(previous.odometry, seen.odometry, seen.stamp - previous.stamp)
        step, sigma = (x, y, self._heading.true_turn(x, turn)), self._heading.predict(x, turn)
        slip = self._slips.judge(self._count, sight.frames, self._heading.yaw, self._heading.sigma)
        if slip is not None:
            self._heading.jump(slip.turn, SLIP_SIGMA)
            step, sigma = (x, y, step[2] + slip.turn), SLIP_SIGMA
        self._travel = se2.compose(self._travel, step)
        self._turn_variance += sigma**2
        return np.array(step), sigma

    def _read_attitude(self, seen: WallStructure, sight: WallFeatures) -> tuple[Attitude, Array]:
        """The attitude from vanishing points, and the rotation `up_from_level` (3x3)."""
        heading = self._heading
        axes = self._frames.axes_for(sight.frames, heading.yaw, heading.sigma)
        fit = fit_attitude(sight.lines, axes, *heading.prior())
        heading.update(fit)
        self._ground_from_camera = tilted(seen.ground_from_camera, *fit.angles[1:])
        return fit, self._ground_from_camera[:3, :3] @ seen.ground_from_camera[:3, :3].T

    def _move_obstacle_map(self, step: Array, turn: float, base: Array) -> None:
        x, y = (stretched(step, self._window.stretch, base)[:2] - self._creep).tolist()
        self._obstacle_map.move((x, y, turn), base, self._frames.in_use - self._heading.yaw)

    def _locate(self, view: View, seen: WallStructure) -> None:
        window, before = self._window, self._window.pose
        counted = stretched(view.step, window.stretch, seen.base)[:2]
        window.add(view)
        self._creep = (counted - se2.between(before, window.pose)[:2]) * self._lingers(seen)

    def _lingers(self, seen: WallStructure) -> bool:
        return self._count > 0 and seen.stamp - self._key_stamp > SLOW

    def _state(self, fit: Attitude) -> TrackingState:
        state = TrackingState(2 - fit.has_heading - (self._window.matched > 0))
        return state if self._slips.is_confirmed else max(state, TrackingState.WEAK)

    def _placed(
        self, seen: WallStructure, sight: WallFeatures, fit: Attitude, up_from_level: Array
    ) -> tuple[Corners, Corners]:
        """The gated corners and the floor boundary, back-projected (Ta et al., Sec. 5)."""
        if math.isinf(seen.height_sigma):
            return NO_CORNERS, NO_CORNERS
        sigmas = 1 / sight.camera.fx, math.sqrt(fit.covariance[1, 1]), seen.height_sigma
        corners, foot = (
            on_floor(marks, up_from_level, float(seen.ground_from_camera[2, 3]), sigmas)
            for marks in (sight.features, sight.foot)
        )
        corners, foot = (
            rows_of(c, self._obstacle_map.is_visible(c.poses)) for c in (corners, foot)
        )
        best = corners.sigmas[:, 0].argsort()[:MAX_CORNERS]
        best = best[corners.sigmas[best, 0] < self._settings.structure.max_sigma]
        return rows_of(corners, best), foot

    def _progress(self, step: se2.Pose2) -> float:
        """An odometry step as a fraction of the keyframe threshold."""
        limits, metres = self._settings.keyframes, abs(self._window.stretch) * math.hypot(*step[:2])
        return max(metres / limits.distance, abs(math.degrees(step[2])) / limits.degrees)

    def _is_due(self) -> bool:
        return not self._count or self._progress(self._travel) >= 1

    def _drop_creep(self, seen: WallStructure, step: Array) -> None:
        """Discard odometry drift during a hover, so that it triggers no keyframe."""
        window = self._window
        if self._is_due() and self._lingers(seen):
            found = np.array(se2.between(window.keys[self._count - 1], window.pose))
            before = tuple(stretched(found, 1 / window.stretch, seen.base).tolist())
            travel = se2.compose(before, tuple(step.tolist()))
            if self._progress(travel) < CREEP_SHARE:
                self._travel = travel

    def _keyframe(
        self, seen: WallStructure, sight: WallFeatures, view: View, foot: Corners
    ) -> WallKeyframe:
        keyframe = WallKeyframe(
            stamp=seen.stamp,
            id=self._count,
            step=np.array(self._travel) if self._count else seen.odometry,
            turn_sigma=math.sqrt(self._turn_variance),
            yaw=view.yaw,
            yaw_sigma=view.yaw_sigma,
            ground_from_camera=self._ground_from_camera,
            base=seen.base,
            azimuths=self._frames.azimuths,
            corners=view.corners,
            foot=foot,
            thumbnail=thumbnail(
                sight.image, sight.camera, self._ground_from_camera[:3, :3], sight.mask
            ),
        )
        self._count, self._travel, self._turn_variance = self._count + 1, (0.0, 0.0, 0.0), 0.0
        self._key_from_ground, self._key_stamp = se3.invert(self._ground_from_camera), seen.stamp
        return keyframe

    def _pose(self, seen: WallStructure, state: TrackingState) -> Pose:
        pose, key = self._window.pose, self._window.keys[self._count - 1]
        error, tilt = self._settings.odometry.position_error, self._heading.shake**2
        variance = self._variance + error**2 * math.hypot(*self._travel[:2])
        height = min(seen.height_sigma, 1.0) ** 2
        return Pose(
            seen.stamp,
            se2.lifted(pose) @ self._ground_from_camera,
            np.diag([variance, variance, height, tilt, tilt, self._heading.sigma**2]),
            state,
            self._epoch,
            self._count - 1,
            self._key_from_ground @ se2.lifted(se2.between(key, pose)) @ self._ground_from_camera,
        )
