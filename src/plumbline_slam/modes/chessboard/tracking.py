"""The tracking stage: each frame's pose, and the semi-dense depth of its keyframe."""

import math

import numpy as np

from plumbline_slam.backend.photometric_window import Member
from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.board.pose import BoardDetection
from plumbline_slam.frontend.direct.alignment import Prior
from plumbline_slam.frontend.direct.depth_filter import NO_DEPTHS, DepthFilter, SemiDense
from plumbline_slam.frontend.direct.gradient_image import Brightness, gradient_pyramid
from plumbline_slam.geometry import se3, sim3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.modes.chessboard.board_fix import BoardReader
from plumbline_slam.modes.chessboard.map_pose import MapPoseEstimate
from plumbline_slam.modes.chessboard.messages import (
    Bearing,
    BoardMeasurement,
    BoardPrediction,
    DirectKeyframe,
    DirectMap,
    DirectStructure,
)
from plumbline_slam.modes.chessboard.settings import ChessboardSettings
from plumbline_slam.modes.chessboard.step_covariance import GUESSED_UNIT_SIGMA, NO_SLIP
from plumbline_slam.modes.chessboard.track import MIN_SEEN, Pyramid, Track
from plumbline_slam.pipeline.adrift import LOST_COVARIANCE
from plumbline_slam.pipeline.messages import Message, Pose
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.sensors.motion import Coast, MotionModel, Step

BOARD_DEPTH_SIGMA = 0.003
SENSOR_DEPTH_SIGMA = 0.01
"""Relative sigmas of the depths from the board's plane, and from a first depth image."""
VISIT_GAP = NS_PER_SECOND
"""Nanoseconds without a detection after which the next one starts a new visit to the board."""
PATIENCE = NS_PER_SECOND // 3
"""Nanoseconds without tracking after which a new track starts from guessed depths."""
UNIT_PATIENCE = NS_PER_SECOND
"""Nanoseconds that a track of guessed scale continues at the board, so that the scale is
measured."""
MAX_UNIT_SIGMA = 0.1
"""Relative scale sigma above which the track no longer counts as metric."""
BOARD_MOVED = np.array([0.1, math.radians(5.0)])
"""Metres and radians beyond the drift bound from which a board is not the one that was left."""
STILL = Step(np.eye(4), np.zeros((6, 6)), by_odometry=True)


class Tracking:
    def __init__(self, settings: ChessboardSettings) -> None:
        self._settings = settings
        self._motion, self._coast = MotionModel(settings.motion), Coast()
        self._board = BoardReader(settings.board)
        self._place = MapPoseEstimate()
        self._track: Track | None = None
        self._is_anchored = False
        self._has_scale = False
        """Whether the track's scale was measured rather than guessed."""
        self._key_from_camera = np.eye(4)
        self._covariance = np.zeros((6, 6))
        """6x6, of `_key_from_camera`."""
        self._driven = STILL
        """The predicted steps since the keyframe."""
        self._last_tracked = self._last_detected = 0
        self._restart_at = 0
        """Stamp from which a board detection ends a track of guessed scale."""
        self._board_gate: Array | None = None
        """While the board contradicts the track: the drift bound that it first exceeded."""
        self._bearing: Bearing | None = None
        """The latest vanishing directions, in the keyframe's frame."""

    def handle(self, message: Message) -> list[Message]:
        if isinstance(message, DirectMap):
            self._place.hear(message)
        return self._on_glimpse(message) if isinstance(message, DirectStructure) else []

    @property
    def _is_metric(self) -> bool:
        return self._has_scale and self._place.unit_sigma < MAX_UNIT_SIGMA

    def _on_glimpse(self, glimpse: DirectStructure) -> list[Message]:
        step, track = self._predict(glimpse), self._track
        if track is None and glimpse.sighting is None and glimpse.inverse_depth is None:
            return []
        pyramid, last = (
            gradient_pyramid(glimpse.image, glimpse.camera, glimpse.mask),
            self._key_from_camera,
        )
        if track is not None:
            self._move_by(step)
        detection, is_return = self._read_board(glimpse, pyramid)
        keyframes = []
        if track is not None and self._follow(track, glimpse, pyramid, step, detection):
            self._motion.confirm(se3.invert(last) @ self._key_from_camera)
            if detection is not None and not self._has_scale and glimpse.stamp >= self._restart_at:
                keyframes.append(self._start(glimpse, pyramid, detection))
            elif track.needs_keyframe or is_return:
                keyframes.append(self._advance(track, glimpse, pyramid, detection))
        elif track is None or detection is not None or self._is_time_to_guess(glimpse, pyramid):
            keyframes.append(self._start(glimpse, pyramid, detection))
        return [*self._report(glimpse.stamp), *keyframes]

    def _predict(self, glimpse: DirectStructure) -> Step:
        if self._place.stamp in (self._last_tracked, self._place.key_stamp):
            self._coast.end()
        return self._coast.widened(self._motion.predict(glimpse.stamp, glimpse.odom_from_camera))

    def _move_by(self, step: Step) -> None:
        self._key_from_camera = self._key_from_camera @ step.last_from_now
        self._driven, self._covariance = self._driven.then(step), step.carried(self._covariance)

    def _read_board(
        self, glimpse: DirectStructure, pyramid: Pyramid
    ) -> tuple[BoardDetection | None, bool]:
        """The board detection, and whether it is a return that needs a new keyframe (Li et al.,
        Sec. 3.3.2). A board that comes and goes before a standing camera is no return."""
        detection = glimpse.sighting and self._board.read(glimpse, pyramid, *self._in_map())
        is_new_visit = glimpse.stamp - self._last_detected > VISIT_GAP
        if is_new_visit:
            self._is_anchored, self._restart_at = False, glimpse.stamp + UNIT_PATIENCE
        if detection is None or (is_new_visit and self._has_board_moved(detection)):
            return None, False
        self._last_detected = glimpse.stamp
        return detection, is_new_visit and not self._place.is_fixed

    def _has_board_moved(self, detection: BoardDetection) -> bool:
        """Whether the board puts the camera farther off than an unbroken track can drift."""
        pose, covariance = self._in_map()
        is_unbroken = self._is_metric and self._last_tracked == self._place.stamp
        if self._board_gate is None and not is_unbroken:
            return False
        gate = self._board_gate
        gate = BOARD_MOVED + self._place.drift(covariance) if gate is None else gate
        has_moved = bool((se3.sizes(se3.invert(pose) @ self._board.in_map(detection)) > gate).any())
        self._board_gate = gate if has_moved else None
        return has_moved

    def _follow(
        self,
        track: Track,
        glimpse: DirectStructure,
        pyramid: Pyramid,
        step: Step,
        detection: BoardDetection | None,
    ) -> bool:
        if track.depths.image.camera != glimpse.camera:
            return False
        is_fresh = self._last_tracked == self._place.stamp
        covariance = step.covariance if is_fresh else self._covariance
        priors = [Prior(self._key_from_camera, np.linalg.inv(covariance))]
        if fix := self._anchor(detection):
            priors.append(Prior(se3.invert(track.key_pose) @ fix.key_from_camera, fix.information))
        if not track.follow(pyramid, priors):
            return False
        self._key_from_camera, self._last_tracked = track.key_from_camera, glimpse.stamp
        self._covariance = np.linalg.inv(track.fit.information[:6, :6] + priors[0].information)
        self._note_bearing(glimpse)
        return True

    def _anchor(self, detection: BoardDetection | None) -> Prior | None:
        """The board as a pose prior, while anchored. A later visit goes to the graph instead."""
        if detection is None or not self._is_anchored:
            return None
        return Prior(self._board.in_map(detection), detection.information)

    def _is_time_to_guess(self, glimpse: DirectStructure, pyramid: Pyramid) -> bool:
        waited = glimpse.stamp - max(self._last_tracked, self._place.key_stamp)
        return waited > PATIENCE and pyramid[0].shows_edges(2 * MIN_SEEN)

    def _start(
        self, glimpse: DirectStructure, pyramid: Pyramid, detection: BoardDetection | None
    ) -> Message:
        """Begin a track: at the board, from a depth image, or with guessed depths."""
        old, self._bearing = self._track, None
        if old is not None and self._last_tracked != glimpse.stamp and not self._driven.by_odometry:
            self._covariance = self._covariance + LOST_COVARIANCE
        depths = DepthFilter(pyramid[0], 1.0 if old is None else old.depths.typical)
        self._is_anchored = self._has_scale = detection is not None or old is None
        if detection is not None:
            pose = self._board.in_map(detection)
            depths.seed(self._board.depths(detection, depths), BOARD_DEPTH_SIGMA)
        elif old is not None:
            pose = old.key_pose @ self._key_from_camera
        else:
            assert glimpse.inverse_depth is not None
            mounted = glimpse.ground_from_camera
            pose = se3.BODY_FROM_OPTICAL if mounted is None else mounted
            columns, rows = depths.pixels.T
            depths.seed(glimpse.inverse_depth[rows, columns], SENSOR_DEPTH_SIGMA)
        first = Member(pyramid[0], pose, Brightness(), None, self._anchor(detection), not detection)
        self._track = Track(self._settings.keyframes, pyramid, depths, first)
        if self._has_scale:
            self._last_tracked = glimpse.stamp
        unit_sigma = SENSOR_DEPTH_SIGMA if old is None else GUESSED_UNIT_SIGMA
        covariance = sim3.with_scale_variance(self._covariance, unit_sigma**2)
        finished = NO_DEPTHS if old is None else old.depths.measured()
        return self._keyframe(self._track, glimpse, (covariance, NO_SLIP), finished, detection)

    def _advance(
        self,
        track: Track,
        glimpse: DirectStructure,
        pyramid: Pyramid,
        detection: BoardDetection | None,
    ) -> Message:
        driven, fix = self._driven, self._anchor(detection)
        wheels = Prior(driven.last_from_now, np.linalg.inv(driven.covariance))
        points = track.points
        finished, covariances = track.advance(pyramid, wheels if driven.by_odometry else None, fix)
        before, now = track.key_poses[-2:]
        if self._is_anchored:
            self._board.remember(points, before)
        self._key_from_camera = se3.invert(before) @ now
        keyframe = self._keyframe(track, glimpse, covariances, finished, detection)
        if keyframe.fix is not None and keyframe.fix.covariance[6, 6] < GUESSED_UNIT_SIGMA**2:
            self._restart_at = glimpse.stamp
        if (
            detection is not None
            and self._is_anchored
            and self._settings.board.pattern != "charuco"
        ):
            # A ChArUco board may be partly hidden, by something at another depth.
            track.seed(self._board.depths(detection, track.depths), BOARD_DEPTH_SIGMA)
        return keyframe

    def _keyframe(
        self,
        track: Track,
        glimpse: DirectStructure,
        covariances: tuple[Array, Array],
        finished: SemiDense,
        detection: BoardDetection | None,
    ) -> DirectKeyframe:
        step, bearing, mounted = self._key_from_camera, self._bearing, glimpse.ground_from_camera
        fix: BoardMeasurement | None = (
            None if detection is None else self._board.fix(detection, track.depths)
        )
        keyframe = DirectKeyframe(
            glimpse.stamp,
            self._place.keyframe + 1,
            glimpse.camera,
            glimpse.image,
            track.key_poses,
            step,
            covariances[0],
            self._is_anchored,
            fix,
            None if bearing is None else bearing.turned(step[:3, :3].T),
            math.nan if mounted is None else float(mounted[2, 3]),
            self._board.map_from_board,
            finished,
            covariances[1],
        )
        self._place.add(keyframe)
        self._key_from_camera, self._covariance = np.eye(4), np.zeros((6, 6))
        self._driven, self._bearing = STILL, None
        return keyframe

    def _note_bearing(self, glimpse: DirectStructure) -> None:
        if glimpse.edges is not None and len((found := glimpse.edges.directions).vectors):
            seen = Bearing(found.vectors, found.information)
            self._bearing = seen.turned(self._key_from_camera[:3, :3])

    def _in_map(self) -> tuple[Array, Array]:
        return self._place.in_map(self._key_from_camera, self._covariance)

    def _report(self, stamp: int) -> list[Message]:
        place, (pose, covariance) = self._place, self._in_map()
        place.stamp = stamp
        state, drift = TrackingState.GOOD, place.drift(covariance)
        if self._last_tracked != stamp or not self._is_metric:
            state = TrackingState.WEAK if self._last_tracked == stamp else TrackingState.COASTING
            drift = np.full(2, np.inf)
        elif self._board_gate is not None:
            state = TrackingState.WEAK
        axes, covariance = se3.turned_axes(pose), covariance + place.calibration_covariance
        reference, track = (place.epoch, place.keyframe, self._key_from_camera), self._track
        if track is not None and track.keys_back and self._last_tracked == stamp:
            reference = place.epoch, place.keyframe - track.keys_back, track.fit.key_from_camera
        return [
            Pose(stamp, pose, axes @ covariance @ axes.T, state, *reference),
            BoardPrediction(stamp, pose, self._board.map_from_board, self._motion.velocity, drift),
        ]
