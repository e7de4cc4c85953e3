"""The map frame, depth and scale from a detection of the board (Li et al., Sec. 3.1 and 3.3)."""

import math
from dataclasses import replace

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.board.pattern import outline, symmetries
from plumbline_slam.frontend.board.pose import BoardDetection
from plumbline_slam.frontend.direct.alignment import DEPTH_SIGMA, Fit, KeyPoints, Prior, align
from plumbline_slam.frontend.direct.depth_filter import DepthFilter
from plumbline_slam.frontend.direct.gradient_image import Brightness, Pyramid
from plumbline_slam.geometry import se3, sim3
from plumbline_slam.geometry.statistics import chi_square_gate
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.modes.chessboard.map_pose import error_bound
from plumbline_slam.modes.chessboard.messages import BoardMeasurement, DirectStructure
from plumbline_slam.modes.chessboard.settings import PlacedBoard
from plumbline_slam.modes.chessboard.step_covariance import UNMEASURED_VARIANCE
from plumbline_slam.modes.chessboard.track import MIN_SEEN, is_tracked

STANDING = se3.from_vector(np.array([0.0, 0.0, 0.0, math.pi / 2, 0.0, 0.0])).round()
"""`map_from_board` with the top of the print upwards."""
MIN_SCORE_LEAD = 0.1
"""Lead in the share of inlier pixels with which the surroundings resolve a symmetric board."""
VISIT_GAP = NS_PER_SECOND
"""Nanoseconds without a detection that end a visit to the board. A new visit is given as long to
measure the scale of the track that arrives."""
BOARD_MOVED = np.array([0.1, math.radians(5.0)])
"""Metres and radians beyond the pose's error bound from which a board has been moved."""


class BoardVisit:
    """A spell of detections, of which the first is gated against the tracked pose."""

    def __init__(self) -> None:
        self.began_at: int | None = None
        self.started_track = self.has_measured_scale = False
        """If the visit started the track, then the track's frame is the map's while it lasts."""
        self._now = self._last_detected = 0
        self._failed_bound: Array | None = None
        """While the board contradicts the track: the error bound that it first exceeded."""

    @property
    def has_board_moved(self) -> bool:
        return self._failed_bound is not None

    @property
    def is_settled(self) -> bool:
        """Whether the visit has measured the track's scale, or has had time to."""
        return self.has_measured_scale or self._now - (self.began_at or 0) >= VISIT_GAP

    def advance_to(self, stamp: int) -> None:
        self._now = stamp
        if stamp - self._last_detected > VISIT_GAP:
            self.began_at, self.started_track, self.has_measured_scale = None, False, False

    def begin(self, error: Array, bound: Array | None) -> None:
        """Begin at a detection `error` (m, rad) from the tracked pose, unless beyond its bound."""
        bound = bound if self._failed_bound is None else self._failed_bound
        if bound is not None and (error > bound + BOARD_MOVED).any():
            self._failed_bound = bound
        else:
            self.began_at, self._failed_bound = self._now, None

    def prolong(self) -> None:
        self._last_detected = self._now


class BoardObserver:
    def __init__(self, board: PlacedBoard) -> None:
        self._board, self._symmetries = board, symmetries(board)
        self.map_from_board: Array | None = None
        self._view: tuple[KeyPoints, Array] | None = None
        """A keyframe that shows the board and its surroundings, and its pose in the map."""

    def oriented(
        self, structure: DirectStructure, pyramid: Pyramid, expected: Array, covariance: Array
    ) -> BoardDetection | None:
        """The frame's detection with the board's symmetry resolved; None if it is ambiguous."""
        if (detection := structure.detection) is None:
            return None
        if self.map_from_board is None:
            self.map_from_board = self._placed(detection, structure.ground_from_camera)
            return detection
        if len(self._symmetries) == 1:
            return detection
        orientations = [
            replace(detection, board_from_camera=turn @ detection.board_from_camera)
            for turn in self._symmetries
        ]
        if error_bound(covariance)[1] > math.pi / len(orientations):
            return self._by_surroundings(orientations, pyramid)
        return min(
            orientations,
            key=lambda orientation: se3.sizes(se3.invert(expected) @ self.in_map(orientation))[1],
        )

    def remember(self, points: KeyPoints, map_from_keyframe: Array) -> None:
        self._view = self._view or (points, map_from_keyframe)

    def in_map(self, detection: BoardDetection) -> Array:
        assert self.map_from_board is not None
        return self.map_from_board @ detection.board_from_camera

    def inverse_depths(self, detection: BoardDetection, depths: DepthFilter) -> Array:
        """The inverse depth of each of the filter's pixels that is on the pattern, else zero."""
        pose = detection.board_from_camera
        axes, (x, y, height) = pose[:3, :3], pose[:3, 3]
        inverse = depths.on_plane(-axes[2] / height)
        half_width, half_height = outline(self._board)[1, :2]
        is_on = np.abs(depths.on_plane(axes[0] - axes[2] * x / height)) < half_width * inverse
        is_on &= np.abs(depths.on_plane(axes[1] - axes[2] * y / height)) < half_height * inverse
        return inverse * is_on

    def measure(self, detection: BoardDetection, depths: DepthFilter) -> BoardMeasurement:
        """The keyframe's Sim(3) pose. Its scale is the board's true depth over the estimated."""
        true = self.inverse_depths(detection, depths)
        known = np.flatnonzero((true > 0) & (depths.support > 0))
        log_scale, variance = 0.0, UNMEASURED_VARIANCE
        if len(known) >= MIN_SEEN:
            ratios = np.log(depths.smooth[known, 0] / true[known])
            log_scale = float(np.median(ratios))
            # Neighbouring pixels share their errors, so the spread is not divided by their number.
            spread = float(np.median((ratios - log_scale) ** 2)) / chi_square_gate(1, 0.5)
            variance = DEPTH_SIGMA**2 + spread
        covariance = sim3.with_scale_variance(np.linalg.inv(detection.information), variance)
        pose = sim3.scaled(self.in_map(detection), math.exp(log_scale))
        return BoardMeasurement(pose, covariance)

    def _placed(self, detection: BoardDetection, ground_from_camera: Array | None) -> Array:
        """With a mounting, the map is level and has its origin on the floor under the board."""
        if ground_from_camera is None:
            return STANDING if self._board.placement == "upright" else np.eye(4)
        ground_from_board = ground_from_camera @ se3.invert(detection.board_from_camera)
        level = se3.rotation_between(ground_from_board[2, :3], np.array([0.0, 0.0, 1.0]))
        return se3.compose(level, np.array([0.0, 0.0, ground_from_board[2, 3]]))

    def _by_surroundings(
        self, orientations: list[BoardDetection], pyramid: Pyramid
    ) -> BoardDetection | None:
        if self._view is None or len(self._view[0].tables) != len(pyramid):
            return None
        points, map_from_key = self._view
        fits = []
        for orientation in orientations:
            prior = Prior(
                se3.invert(map_from_key) @ self.in_map(orientation), orientation.information
            )
            fits.append(align(points, pyramid, Fit(prior.key_from_camera, Brightness()), [prior]))
        scores = np.array([fit.agreement * fit.overlap for fit in fits])
        second, best = np.argsort(scores)[-2:]
        is_clear = is_tracked(fits[best]) and scores[best] > scores[second] + MIN_SCORE_LEAD
        return orientations[best] if is_clear else None
