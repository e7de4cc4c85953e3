"""The tracking stage: each frame's pose, and the semi-dense depth of its keyframe."""

import math
from typing import NamedTuple

import numpy as np

from plumbline_slam.backend.photometric_window import Member
from plumbline_slam.frontend.board.pose import BoardDetection
from plumbline_slam.frontend.direct.alignment import DEPTH_SIGMA, Prior
from plumbline_slam.frontend.direct.depth_filter import NO_DEPTHS, DepthFilter, SemiDense
from plumbline_slam.frontend.direct.gradient_image import Brightness, Pyramid, gradient_pyramid
from plumbline_slam.geometry import se3, sim3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.modes.chessboard.board_observer import BoardObserver, BoardVisit
from plumbline_slam.modes.chessboard.map_pose import MapPose, RelativePose, error_bound
from plumbline_slam.modes.chessboard.messages import (
    BoardPrediction,
    DirectKeyframe,
    DirectMap,
    DirectStructure,
)
from plumbline_slam.modes.chessboard.settings import ChessboardSettings
from plumbline_slam.modes.chessboard.step_covariance import GUESSED_SCALE_SIGMA, StepCovariance
from plumbline_slam.modes.chessboard.track import MIN_SEEN, Track
from plumbline_slam.pipeline.adrift import LOST_COVARIANCE
from plumbline_slam.pipeline.messages import CameraStep, Message, Pose
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.sensors.motion import Coast, MotionModel, Step

BOARD_DEPTH_SIGMA = 0.003
"""Relative sigma of the depths from the board's plane."""
LOST_TIMEOUT = NS_PER_SECOND // 3
"""Nanoseconds without tracking after which a new track starts from guessed depths."""
MAX_SCALE_SIGMA = 0.1
"""Relative sigma above which a scale no longer counts as metric."""


class _Frame(NamedTuple):
    structure: DirectStructure
    pyramid: Pyramid
    detection: BoardDetection | None
    """With the board's symmetry resolved; None too if it contradicts the track."""


class Tracking:
    def __init__(self, settings: ChessboardSettings) -> None:
        self._settings = settings
        self._motion, self._coast = MotionModel(settings.motion), Coast()
        self._board, self._visit = BoardObserver(settings.board), BoardVisit()
        self._keyframe, self._camera = MapPose(), RelativePose()
        self._track: Track | None = None
        self._is_tracked = False
        """Whether the latest frame's pose was measured."""
        self._coasting_since = 0
        self._step: CameraStep | None = None

    def handle(self, message: Message) -> list[Message]:
        if isinstance(message, DirectMap):
            self._keyframe.update(message)
        return self._process(message) if isinstance(message, DirectStructure) else []

    def _process(self, structure: DirectStructure) -> list[Message]:
        """One frame of Li et al., Sec. 3."""
        track, stamp = self._track, structure.stamp
        expected = self._motion.predict(stamp, structure.odom_from_camera)
        step = self._coast.widened(expected)
        if track is not None:
            self._step = CameraStep.predicted(expected)
            self._camera.predict(step)
        elif structure.detection is None and structure.inverse_depth is None:
            return []
        frame = self._prepare(structure)
        self._is_tracked = track is not None and self._align(track, frame, step)

        # A board that comes and goes before a standing camera is no return (Sec. 3.3.2).
        is_return = self._visit.began_at == stamp and not self._keyframe.shows_board
        keyframes = []
        if track is None or self._needs_new_track(track, frame):
            keyframes.append(self._start_track(frame))
        elif self._is_tracked and (track.needs_keyframe or is_return):
            keyframes.append(self._extend_track(track, frame))
        if self._is_tracked or keyframes:
            self._coast.end()
            self._coasting_since = stamp
        return [*self._outputs(stamp), *keyframes]

    @property
    def _is_metric(self) -> bool:
        has_scale = self._track is not None and self._track.has_scale
        return has_scale and self._keyframe.scale_sigma < MAX_SCALE_SIGMA

    def _prepare(self, structure: DirectStructure) -> _Frame:
        """Build the pyramid, and check the board's detection against the predicted pose."""
        pyramid = gradient_pyramid(structure.image, structure.camera, structure.mask)
        visit = self._visit
        visit.advance_to(structure.stamp)
        if structure.detection is None:
            return _Frame(structure, pyramid, None)
        pose, covariance = self._keyframe.of_camera(self._camera)
        detection = self._board.oriented(structure, pyramid, pose, covariance)
        if detection is not None and visit.began_at is None:
            bound = error_bound(covariance) if self._is_tracked and self._is_metric else None
            visit.begin(se3.sizes(se3.invert(pose) @ self._board.in_map(detection)), bound)
        if detection is None or visit.began_at is None:
            return _Frame(structure, pyramid, None)
        visit.prolong()
        return _Frame(structure, pyramid, detection)

    def _align(self, track: Track, frame: _Frame, step: Step) -> bool:
        """Direct SE(3) alignment and the depth update (Sec. 3.2.1 and 3.4). Returns success."""
        camera = self._camera
        if track.depths.image.camera != frame.structure.camera:
            return False
        information = np.linalg.inv(step.covariance if self._is_tracked else camera.covariance)
        priors = [Prior(camera.key_from_camera, information)]
        if board := self._board_prior(frame):
            priors.append(
                Prior(se3.invert(track.key_pose) @ board.key_from_camera, board.information)
            )
        if not track.follow(frame.pyramid, priors):
            return False
        information = information + track.fit.information[:6, :6]
        last_from_now = camera.correct(track.key_from_camera, np.linalg.inv(information))
        self._motion.confirm(last_from_now)
        if self._is_tracked:
            self._step = self._keyframe.metric_step(last_from_now, camera.covariance, step)
        camera.observe(frame.structure.lines)
        return True

    def _board_prior(self, frame: _Frame) -> Prior | None:
        """The board as a prior in the track's frame. A later visit goes to the graph instead."""
        if frame.detection is None or not self._visit.started_track:
            return None
        return Prior(self._board.in_map(frame.detection), frame.detection.information)

    def _needs_new_track(self, track: Track, frame: _Frame) -> bool:
        if frame.detection is not None:
            return not self._is_tracked or (not track.has_scale and self._visit.is_settled)
        is_overdue = frame.structure.stamp - self._coasting_since > LOST_TIMEOUT
        return not self._is_tracked and is_overdue and frame.pyramid[0].shows_edges(2 * MIN_SEEN)

    def _start_track(self, frame: _Frame) -> DirectKeyframe:
        """Initialise at the board (Sec. 3.1), with guessed depths, or from a depth image."""
        (structure, pyramid, detection), old, camera = frame, self._track, self._camera
        depths = DepthFilter(pyramid[0], 1.0 if old is None else old.depths.typical)
        if detection is not None:
            pose = self._board.in_map(detection)
            depths.seed(self._board.inverse_depths(detection, depths), BOARD_DEPTH_SIGMA)
        elif old is not None:
            pose = old.key_pose @ camera.key_from_camera
        else:
            assert structure.inverse_depth is not None
            mounting, (columns, rows) = structure.ground_from_camera, depths.pixels.T
            pose = se3.BODY_FROM_OPTICAL if mounting is None else mounting
            depths.seed(structure.inverse_depth[rows, columns], DEPTH_SIGMA)
        is_lost = not (self._is_tracked or camera.prediction.by_odometry)
        scale_sigma = DEPTH_SIGMA if old is None else GUESSED_SCALE_SIGMA
        step = sim3.with_scale_variance(
            camera.covariance + is_lost * LOST_COVARIANCE, scale_sigma**2
        )

        self._visit.started_track = has_scale = detection is not None or old is None
        first = Member(
            pyramid[0], pose, Brightness(), None, self._board_prior(frame), not detection
        )
        self._track = Track(self._settings.keyframes, pyramid, depths, first, has_scale)
        self._is_tracked, camera.directions = has_scale, None
        finished = NO_DEPTHS if old is None else old.depths.measured()
        return self._add_keyframe(self._track, frame, StepCovariance(step), finished)

    def _extend_track(self, track: Track, frame: _Frame) -> DirectKeyframe:
        """Make the frame a keyframe of the track (Sec. 3.4)."""
        points, board = track.points, self._board_prior(frame)
        finished, covariance = track.advance(frame.pyramid, self._camera.odometry_prior, board)
        before, now = track.key_poses[-2:]
        if self._visit.started_track:
            self._board.remember(points, before)
        self._camera.key_from_camera = se3.invert(before) @ now
        keyframe = self._add_keyframe(track, frame, covariance, finished)
        if keyframe.board is not None and keyframe.board.covariance[6, 6] < MAX_SCALE_SIGMA**2:
            self._visit.has_measured_scale = True
        # A ChArUco board may be partly hidden, by something at another depth.
        if board and frame.detection and self._settings.board.pattern != "charuco":
            track.seed(self._board.inverse_depths(frame.detection, track.depths), BOARD_DEPTH_SIGMA)
        return keyframe

    def _add_keyframe(
        self, track: Track, frame: _Frame, covariance: StepCovariance, finished: SemiDense
    ) -> DirectKeyframe:
        (structure, _, detection), camera = frame, self._camera
        step, mounting = camera.key_from_camera, structure.ground_from_camera
        keyframe = DirectKeyframe(
            stamp=structure.stamp,
            id=self._keyframe.id + 1,
            camera=structure.camera,
            image=structure.image,
            track_poses=track.key_poses,
            step=step,
            step_covariance=covariance.nominal,
            slip_covariance=covariance.slip,
            is_in_map_frame=self._visit.started_track,
            board=None if detection is None else self._board.measure(detection, track.depths),
            directions=camera.directions and camera.directions.rotated(step[:3, :3].T),
            height=math.nan if mounting is None else float(mounting[2, 3]),
            map_from_board=self._board.map_from_board,
            finished=finished,
        )
        self._keyframe.move_to(keyframe)
        self._camera = RelativePose()
        return keyframe

    def _outputs(self, stamp: int) -> list[Message]:
        keyframe, track = self._keyframe, self._track
        pose, covariance = keyframe.of_camera(self._camera)
        is_reliable = self._is_tracked and self._is_metric
        state = TrackingState.WEAK if self._is_tracked else TrackingState.COASTING
        if is_reliable and not self._visit.has_board_moved:
            state = TrackingState.GOOD
        reference = keyframe.id, self._camera.key_from_camera
        if track is not None and track.keys_back and self._is_tracked:
            reference = keyframe.id - track.keys_back, track.fit.key_from_camera
        axes = se3.turned_axes(pose)
        drift = error_bound(covariance) if is_reliable else np.full(2, np.inf)
        in_map = pose, axes @ covariance @ axes.T, state, keyframe.epoch
        return [
            Pose(stamp, *in_map, *reference, step=self._step),
            BoardPrediction(stamp, pose, self._board.map_from_board, self._motion.velocity, drift),
        ]
