"""The tracking stage: the particle filter, and keyframes from the path that its particles share."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.modes.particle.features import Features, Shot
from plumbline_slam.modes.particle.keyframes import Pending, keyframe_of
from plumbline_slam.modes.particle.messages import ParticleMap
from plumbline_slam.modes.particle.particles import FEW_INLIERS, ParticleFilter, StepInput
from plumbline_slam.modes.particle.settings import ParticleSettings
from plumbline_slam.modes.particle.wall_check import WallCheck, clear_walls
from plumbline_slam.pipeline.messages import Message, Pose
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.sensors.dead_reckoning import NO_STEP
from plumbline_slam.sensors.grounding import tilted
from plumbline_slam.sensors.wheel_odometry import OdometryNoise, WheelOdometry
from plumbline_slam.structure.heading_filter import HeadingFilter
from plumbline_slam.structure.level_lines import axis_vectors, fit_attitude
from plumbline_slam.vehicle.line_messages import LineFeatures, LineStructure
from plumbline_slam.vehicle.slip_uncertainty import (
    SlipUncertainty,
    TurnUncertainty,
    calibration_variance,
)
from plumbline_slam.vehicle.spot import Spot
from plumbline_slam.vehicle.tracking import REMEMBERED, VehicleTracking
from plumbline_slam.vehicle.view_steps import ViewStep, ViewSteps

REST = 2 * NS_PER_SECOND
"""Standstill time after which the best particle's path goes to mapping."""
HEIGHT_SIGMA = 0.001
"""Metres. The floor is taken to be flat."""
FEW_SEGMENTS = 16
"""A view with fewer segments is bare."""
LONG_STEP = 0.25
"""Metres. In longer steps too few lines are observed often enough to join a group, and the odometry
bias estimates diverge. Vanishing points then replace those lines."""

_UPRIGHT = axis_vectors(np.empty(0))
_PLANAR = np.ix_((0, 1, 5), (0, 1, 5))


class Tracking(VehicleTracking):
    _particles: ParticleFilter
    _features: Features

    def __init__(self, settings: ParticleSettings) -> None:
        spot = Spot(settings.keyframes.distance, settings.keyframes.degrees)
        super().__init__(WheelOdometry(settings.odometry.noise), spot)
        self._settings = settings
        self._steps, self._walls = ViewSteps(), WallCheck()
        self._tilt = HeadingFilter(WheelOdometry(OdometryNoise()))
        """Only its pitch and roll are used, so it takes no steps."""
        self._slipped_at = np.zeros(2)
        """The position on the path before the walls began to indicate a slip."""
        self._slip_uncertainty, self._turn_uncertainty = SlipUncertainty(), TurnUncertainty()
        self._slip_variance = 0.0
        """Variance for the longest forward slip that may have gone undetected."""
        self._pending: deque[Pending] = deque()
        self._keys: deque[se2.Pose2] = deque(maxlen=REMEMBERED)
        """The latest keyframes' poses on the filter's path."""
        self._map_from_path: se2.Pose2 = NO_STEP
        self._state = TrackingState.COASTING

    def handle(self, message: Message) -> list[Message]:
        if isinstance(message, ParticleMap):
            self._adopt(message)
        if not isinstance(message, LineStructure) or not (self._count or message.features):
            return []
        self._read_odometry(message)
        if (step := self._steps.to(message, self._reckoning)) is not None:
            self._track(message, step)
        elif self._pending and message.stamp - self._pending[-1].seen.stamp > REST:
            self._particles.settle()
        shared = [(self._pending.popleft(), pose) for pose in self._particles.take_shared()]
        keyframes = [
            self._keyframe(pending, pose)
            for pending, pose in shared
            if self._spot.admits(pending.seen.odometry, pending.seen.base)
        ]
        return [self._pose(message), *keyframes]

    def _track(self, seen: LineStructure, step: ViewStep) -> None:
        features, height = step.features, float(seen.ground_from_camera[2, 3])
        mounting = np.ascontiguousarray(seen.ground_from_camera[:3, :3])
        shot = Shot(features, (mounting, features.camera.intrinsics), height)
        pixel, is_bare = 1 / features.camera.fx, len(features.segments) < FEW_SEGMENTS
        sensing = StepInput(step.travel, *self._read_tilt(features), height, pixel, is_bare)
        if not self._count:
            self._start(seen, shot, sensing)
            return
        if not step.is_confirmed:
            self._walls.note_blind_step()
            self._turn_uncertainty.note_blind_step(self._particles.places[self._particles.best, :2])
        self._filter_step(seen, shot, sensing)

    def _start(self, seen: LineStructure, shot: Shot, sensing: StepInput) -> None:
        particles = ParticleFilter(self._settings, self._odometry, tuple(seen.odometry), sensing)
        self._particles, self._features = particles, Features(shot)
        ids = np.zeros(len(shot.features.segments), np.int64)
        self._pending.append(Pending.of(seen, shot.features, ids, particles))
        particles.resample()
        particles.settle()

    def _filter_step(self, seen: LineStructure, shot: Shot, sensing: StepInput) -> None:
        """Predict, observe, update, manage features, resample (Nguyen et al., Sec. 3 and 4)."""
        particles, features = self._particles, self._features
        features.remember_pose(particles)
        counted_yaw = particles.weights @ particles.places[:, 2] + sensing.travel[2]
        particles.predict(sensing)
        matches = features.match(shot, particles)
        taken = particles.correct(matches.expected, matches.observations, matches.missed_turn)
        ids = features.renew(shot, matches, taken, particles)
        is_followed = bool(np.count_nonzero(taken[particles.best]) >= FEW_INLIERS)
        self._allow_for_slips(sensing.travel, counted_yaw, is_followed)
        self._check_walls(shot.features, sensing)
        self._judge(is_followed, len(matches.expected))
        self._pending.append(Pending.of(seen, shot.features, ids, particles))
        if self._walls.suspects_slip:
            self._mark_pending_slipped()
        particles.resample()

    def _allow_for_slips(self, travel: se2.Pose2, counted_yaw: float, is_followed: bool) -> None:
        place = self._particles.weights @ self._particles.places
        self._turn_uncertainty.note_correction(place[2] - counted_yaw, place[:2])
        unchecked = abs(travel[0]) * self._particles.is_unconfirmed
        variance = self._slip_uncertainty.step(unchecked, is_followed)
        self._slip_variance = max(self._slip_variance, variance)

    def _judge(self, is_followed: bool, expected_landmarks: int) -> None:
        if is_followed:
            self._state = TrackingState.WEAK if self._walls.disagree else TrackingState.GOOD
        else:
            is_blind = self._particles.has_collapsed and not expected_landmarks
            self._state = TrackingState.COASTING if is_blind else TrackingState.WEAK

    def _check_walls(self, features: LineFeatures, sensing: StepInput) -> None:
        particles, walls = self._particles, self._walls
        place = particles.places[particles.best]
        if not walls.suspects_slip:
            self._slipped_at = place[:2].copy()
        metres, main = math.hypot(*sensing.travel[:2]), particles.main_azimuth
        walls.move(metres, particles.is_unconfirmed)
        turn = walls.see(features.frames, place[2], main)
        if walls.is_confirmed:
            self._turn_uncertainty.note_known_heading()
        if not self._settings.constraints.enabled:
            return
        if turn:
            self._turn_uncertainty.note_wall_correction(turn, place[:2])
            particles.mend(turn, self._slipped_at)
        elif metres > LONG_STEP and len(azimuths := clear_walls(features.frames, place[2], main)):
            particles.hold_to_walls(float(azimuths[0]))

    def _mark_pending_slipped(self) -> None:
        """Mark as slipped the latest unconfirmed steps, in which the suspected slip began."""
        pending = self._pending
        for k in reversed(range(len(pending))):
            pending[k] = replace(pending[k], has_slipped=True)
            if k and not pending[k - 1].is_unconfirmed:
                break

    def _read_tilt(self, features: LineFeatures) -> tuple[Array, Array]:
        """Pitch and roll from the vertical segments, with their sigmas."""
        self._tilt.predict(NO_STEP)
        fit = fit_attitude(features.lines, _UPRIGHT, *self._tilt.prior())
        self._tilt.update(fit)
        return fit.angles[1:], np.sqrt(fit.covariance.diagonal()[1:])

    def _keyframe(self, step: Pending, pose: Array) -> Message:
        before = self._keys[-1] if self._keys else NO_STEP
        held = self._particles, self._features.looks["id"]
        keyframe = keyframe_of(step, self._count, before, pose, *held)
        self._keys.append(tuple(pose[:3].tolist()))
        self._new_keyframe(keyframe.ground_from_camera)
        return keyframe

    def _pose(self, seen: LineStructure) -> Pose:
        (mean, on_path), odometry, key = self._particles.estimate(), self._odometry, self._keys[-1]
        travel = odometry.calibrated(odometry.unbiased(self._reckoning.travel))
        step = se2.between(key, se2.compose(tuple(mean[:3].tolist()), travel))
        position, heading = self._turn_uncertainty.variances(mean[:2])
        position += self._slip_variance + calibration_variance(self._particles.origin, mean[:2])
        on_path += np.diag([position, position, heading])
        tilt, rotation = self._tilt.shake, se2.lifted(self._map_from_path)[:3, :3]
        covariance = np.diag([0.0, 0.0, HEIGHT_SIGMA, tilt, tilt, 0.0]) ** 2
        covariance[_PLANAR] = rotation @ on_path @ rotation.T
        mounting = tilted(
            seen.ground_from_camera, *(mean[3:] if seen.features else self._tilt.tilt)
        )
        return self._report(seen, self._state, step, mounting, covariance)

    def _key_pose(self, keyframe: int) -> se2.Pose2:
        # The particles may come to share more keyframes at once than are remembered.
        back = min(self._count - keyframe, len(self._keys))
        return se2.compose(self._map_from_path, self._keys[-back])

    def _adopt(self, local: ParticleMap) -> None:
        newer = self._count - 1 - local.id
        if not 0 <= newer < len(self._keys):
            return
        if local.epoch > self._epoch:
            self._particles.bound_drift(local.variance)
            self._turn_uncertainty.note_known_heading()
        key_from_path, self._epoch = se2.invert(self._keys[-1 - newer]), local.epoch
        self._map_from_path = se2.compose(tuple(local.pose.tolist()), key_from_path)
