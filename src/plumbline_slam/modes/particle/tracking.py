"""The tracking stage: the particle filter, and keyframes from the path that its particles share."""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.modes.particle.features import Features, Shot
from plumbline_slam.modes.particle.keyframes import Pending, keyframe_of
from plumbline_slam.modes.particle.messages import ParticleMap
from plumbline_slam.modes.particle.particles import FEW_INLIERS, ParticleFilter, StepInput
from plumbline_slam.modes.particle.settings import ParticleSettings
from plumbline_slam.modes.particle.standstill import SLOW, has_stood
from plumbline_slam.modes.particle.wall_check import WallCheck, clear_walls
from plumbline_slam.pipeline.messages import Message, Pose
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.sensors.grounding import ground_step, tilted
from plumbline_slam.structure.heading_filter import PER_TURN, PITCH, HeadingFilter
from plumbline_slam.structure.level_lines import axis_vectors, fit_attitude
from plumbline_slam.vehicle.line_messages import LineStructure, Sight
from plumbline_slam.vehicle.slip_uncertainty import (
    SlipUncertainty,
    TurnUncertainty,
    calibration_variance,
)
from plumbline_slam.vehicle.spot import Spot
from plumbline_slam.vehicle.view_turn import turn_error, with_turn

REST = 2 * NS_PER_SECOND
"""Standstill time after which the best particle's path goes to mapping."""
REMEMBERED = 200
"""Number of recent keyframes for which an update from mapping is still accepted."""
HEIGHT_SIGMA = 0.001
"""Metres. The floor is taken to be flat."""
FEW_SEGMENTS = 16
"""A view with fewer segments is bare."""
LONG_STEP = 0.25
"""Metres. In longer steps too few lines are observed often enough to join a group, and the odometry
bias estimates diverge. Vanishing points then replace those lines."""

_UPRIGHT = axis_vectors(np.empty(0))
_PLANAR = np.ix_((0, 1, 5), (0, 1, 5))


@dataclass
class _Key:
    place: se2.Pose2
    """The keyframe's pose on the filter's path."""
    ground_from_camera: Array


class Tracking:
    _particles: ParticleFilter
    _features: Features

    def __init__(self, settings: ParticleSettings) -> None:
        self._settings = settings
        self._tilt, self._walls = HeadingFilter(0.0, 0.0), WallCheck()
        self._previous: LineStructure | None = None
        self._taken: tuple[int, Sight] | None = None
        """The stamp and the features of the filter's last step."""
        self._travel: se2.Pose2 = 0.0, 0.0, 0.0
        """Odometry since the filter's last step."""
        self._slipped_at = np.zeros(2)
        """The position on the path before the walls began to indicate a slip."""
        self._slip_uncertainty, self._turn_uncertainty = SlipUncertainty(), TurnUncertainty()
        self._slip_variance = 0.0
        """Variance for the longest forward slip that may have gone undetected."""
        self._pending: deque[Pending] = deque()
        self._keys: deque[_Key] = deque(maxlen=REMEMBERED)
        self._spot = Spot(settings.keyframes.distance, settings.keyframes.degrees)
        self._count = 0
        self._state = TrackingState.COASTING
        self._map: ParticleMap | None = None
        self._anchor: se2.Pose2 = 0.0, 0.0, 0.0
        """The pose on the filter's path of the keyframe in `_map`."""

    def handle(self, message: Message) -> list[Message]:
        if isinstance(message, ParticleMap):
            self._adopt(message)
        if not isinstance(message, LineStructure) or not (self._count or message.sight):
            return []
        self._drive(message)
        if message.sight is not None and self._has_crept(message.stamp, message.sight):
            self._travel = 0.0, 0.0, 0.0
        elif message.sight is not None:
            self._take(message, message.sight)
        elif self._pending and message.stamp - self._pending[-1].seen.stamp > REST:
            self._particles.settle()
        shared = [(self._pending.popleft(), pose) for pose in self._particles.take_shared()]
        keyframes = [
            self._keyframe(step, pose)
            for step, pose in shared
            if self._spot.admits(step.seen.odometry, step.seen.base)
        ]
        return [self._pose(message), *keyframes]

    def _drive(self, seen: LineStructure) -> None:
        previous = self._previous
        if seen.has_odometry:
            self._previous = seen
        if previous is not None:
            step = ground_step(previous.odometry, seen.odometry, seen.stamp - previous.stamp)
            self._travel = se2.compose(self._travel, step)

    def _has_crept(self, stamp: int, sight: Sight) -> bool:
        if self._taken is None or stamp - self._taken[0] < SLOW * NS_PER_SECOND:
            return False
        return has_stood(self._taken[1].lines.ends, sight.lines.ends, 1 / sight.camera.fx)

    def _take(self, seen: LineStructure, sight: Sight) -> None:
        mounting = np.ascontiguousarray(seen.ground_from_camera[:3, :3])
        height = float(seen.ground_from_camera[2, 3])
        shot = Shot(sight, (mounting, sight.camera.intrinsics), height)
        if self._taken is not None:
            self._check_turn(self._taken[1], sight, seen.base)
        (tilt, tilt_sigmas), is_bare = self._read_tilt(sight), len(sight.segments) < FEW_SEGMENTS
        sensing = StepInput(self._travel, tilt, tilt_sigmas, height, 1 / sight.camera.fx, is_bare)
        if self._count:
            ids = self._filter_step(shot, sensing)
        else:
            self._particles = ParticleFilter(self._settings, tuple(seen.odometry), sensing)
            self._features, ids = Features(shot), np.zeros(len(sight.segments), np.int64)
        self._pending.append(Pending.of(seen, sight, ids, self._particles))
        if self._walls.suspects_slip:
            self._mark_pending_slipped()
        self._particles.resample()
        if not self._count:
            self._particles.settle()
        self._travel, self._taken = (0.0, 0.0, 0.0), (seen.stamp, sight)

    def _check_turn(self, before: Sight, sight: Sight, base: Array) -> None:
        error = turn_error(before, sight, self._travel[2])
        if error != 0:
            self._walls.note_blind_step()
            self._turn_uncertainty.note_blind_step(self._particles.places[self._particles.best, :2])
        if error:
            self._travel = with_turn(self._travel, error, base)

    def _filter_step(self, shot: Shot, sensing: StepInput) -> Array:
        particles, features = self._particles, self._features
        features.remember_pose(particles)
        counted = particles.weights @ particles.places[:, 2] + sensing.travel[2]
        particles.predict(sensing)
        matches = features.match(shot, particles)
        taken = particles.correct(matches.expected, matches.observations, matches.missed_turn)
        ids = features.renew(shot, matches, taken, particles)

        place = particles.weights @ particles.places
        self._turn_uncertainty.note_correction(place[2] - counted, place[:2])
        unchecked = abs(sensing.travel[0]) * particles.is_doubtful
        is_followed = bool(np.count_nonzero(taken[particles.best]) >= FEW_INLIERS)
        variance = self._slip_uncertainty.step(unchecked, is_followed)
        self._slip_variance = max(self._slip_variance, variance)
        self._check_walls(shot.sight, sensing)
        if is_followed:
            self._state = TrackingState.WEAK if self._walls.disagree else TrackingState.GOOD
        else:
            is_blind = particles.has_collapsed and not len(matches.expected)
            self._state = TrackingState.COASTING if is_blind else TrackingState.WEAK
        return ids

    def _check_walls(self, sight: Sight, sensing: StepInput) -> None:
        particles, walls = self._particles, self._walls
        place = particles.places[particles.best]
        if not walls.suspects_slip:
            self._slipped_at = place[:2].copy()
        metres, main = math.hypot(*sensing.travel[:2]), particles.main_azimuth
        walls.move(metres, particles.is_doubtful)
        turn = walls.see(sight.frames, place[2], main)
        if walls.is_confirmed:
            self._turn_uncertainty.note_known_heading()
        if not self._settings.constraints.enabled:
            return
        if turn:
            self._turn_uncertainty.note_wall_correction(turn, place[:2])
            particles.mend(turn, self._slipped_at)
        elif metres > LONG_STEP and len(azimuths := clear_walls(sight.frames, place[2], main)):
            particles.hold_to_walls(float(azimuths[0]))

    def _mark_pending_slipped(self) -> None:
        """Mark as slipped the latest unconfirmed steps, in which the suspected slip began."""
        pending = self._pending
        for k in reversed(range(len(pending))):
            pending[k] = replace(pending[k], has_slipped=True)
            if k and not pending[k - 1].is_doubtful:
                break

    def _read_tilt(self, sight: Sight) -> tuple[Array, Array]:
        """Pitch and roll from the vertical segments, with their sigmas."""
        self._tilt.predict(0.0, 0.0)
        fit = fit_attitude(sight.lines, _UPRIGHT, *self._tilt.prior())
        self._tilt.update(fit)
        return fit.angles[1:], np.sqrt(fit.covariance.diagonal()[1:])

    def _keyframe(self, step: Pending, pose: Array) -> Message:
        before = self._keys[-1].place if self._keys else (0.0, 0.0, 0.0)
        held = self._particles, self._features.looks["id"]
        keyframe = keyframe_of(step, self._count, before, pose, *held)
        self._keys.append(_Key(tuple(pose[:3].tolist()), keyframe.ground_from_camera))
        self._count += 1
        return keyframe

    def _pose(self, seen: LineStructure) -> Pose:
        mean, covariance = self._particles.estimate()
        place = se2.compose(tuple(mean[:3].tolist()), self._particles.wheels.mended(self._travel))
        tilt = mean[3:] if seen.sight else self._tilt.state[PITCH:PER_TURN]
        ground_from_camera, key = tilted(seen.ground_from_camera, *tilt), self._keys[-1]
        pose = self._in_map(place)
        position, heading = self._turn_uncertainty.variances(mean[:2])
        position += self._slip_variance + calibration_variance(self._particles.origin, mean[:2])
        covariance += np.diag([position, position, heading])
        key_from_ground = se2.lifted(se2.between(key.place, place))
        return Pose(
            seen.stamp,
            se2.lifted(pose) @ ground_from_camera,
            self._covariance(covariance, pose[2] - place[2]),
            self._state if seen.has_odometry else TrackingState.COASTING,
            self._map.epoch if self._map else 0,
            self._count - 1,
            se3.invert(key.ground_from_camera) @ key_from_ground @ ground_from_camera,
        )

    def _in_map(self, place: se2.Pose2) -> se2.Pose2:
        if self._map is None:
            return place
        return se2.compose(tuple(self._map.pose.tolist()), se2.between(self._anchor, place))

    def _covariance(self, on_path: Array, turn: float) -> Array:
        tilt, rotation = self._tilt.shake, se2.lifted((0.0, 0.0, turn))[:3, :3]
        covariance = np.diag([0.0, 0.0, HEIGHT_SIGMA, tilt, tilt, 0.0]) ** 2
        covariance[_PLANAR] = rotation @ on_path @ rotation.T
        return covariance

    def _adopt(self, local: ParticleMap) -> None:
        newer = self._count - 1 - local.id
        if not 0 <= newer < len(self._keys):
            return
        if local.epoch > (self._map.epoch if self._map else 0):
            self._particles.bound_drift(local.variance)
            self._turn_uncertainty.note_known_heading()
        self._map, self._anchor = local, self._keys[-1 - newer].place
