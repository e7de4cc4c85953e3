"""The map frame, depth and scale from a detection of the board (Li et al., Sec. 3.1 and 3.3)."""

import math
from dataclasses import replace

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.board.pattern import outline, symmetries
from plumbline_slam.frontend.board.pose import BoardDetection
from plumbline_slam.frontend.direct.alignment import Fit, KeyPoints, Prior, align
from plumbline_slam.frontend.direct.depth_filter import DepthFilter
from plumbline_slam.frontend.direct.gradient_image import Brightness
from plumbline_slam.geometry import se3, sim3
from plumbline_slam.modes.chessboard.messages import BoardMeasurement, DirectStructure
from plumbline_slam.modes.chessboard.settings import PlacedBoard
from plumbline_slam.modes.chessboard.track import Pyramid, is_tracked

STANDING = se3.from_vector(np.array([0.0, 0.0, 0.0, math.pi / 2, 0.0, 0.0])).round()
"""`map_from_board` with the top of the print upwards."""
MAX_HEADING_SIGMA = math.radians(12.0)
"""Largest rotation sigma at which the predicted pose resolves a symmetric board's orientation."""
MIN_SCORE_LEAD = 0.1
"""Lead in the share of inlier pixels with which the surroundings resolve that orientation."""
SCALE_SIGMA = 0.01
UNKNOWN_SCALE_SIGMA = 10.0
"""Sigma of the log scale when the board's pixels measure it, and when they do not."""
MIN_SCALE_PIXELS = 100
MAX_SCALE_SPREAD = 0.03
"""Measuring the scale needs this many board pixels with depth, and a median absolute deviation of
their log ratios under this spread."""
MAX_SCALE_PIXELS = 2000
"""Most board pixels that are sampled for the scale."""


class BoardReader:
    def __init__(self, board: PlacedBoard) -> None:
        self._board, self._symmetries = board, symmetries(board)
        self.map_from_board: Array | None = None
        self._view: tuple[KeyPoints, Array] | None = None
        """A keyframe that shows the board and its surroundings, and its pose in the map."""

    def read(
        self, glimpse: DirectStructure, pyramid: Pyramid, expected: Array, covariance: Array
    ) -> BoardDetection | None:
        """The frame's detection with the board's symmetry resolved; None if it is ambiguous."""
        detection = glimpse.sighting
        if detection is None:
            return None
        if self.map_from_board is None:
            self.map_from_board = self._placed(detection, glimpse.ground_from_camera)
            return detection
        if len(self._symmetries) == 1:
            return detection
        orientations = [
            replace(detection, board_from_camera=turn @ detection.board_from_camera)
            for turn in self._symmetries
        ]
        if np.trace(covariance[3:, 3:]) > MAX_HEADING_SIGMA**2:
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

    def depths(self, detection: BoardDetection, depths: DepthFilter) -> Array:
        """The inverse depth of each of the filter's pixels that is on the pattern, else zero."""
        pose = detection.board_from_camera
        axes, (x, y, height) = pose[:3, :3], pose[:3, 3]
        inverse = depths.on_plane(-axes[2] / height)
        half_width, half_height = outline(self._board)[1, :2]
        is_on = np.abs(depths.on_plane(axes[0] - axes[2] * x / height)) < half_width * inverse
        is_on &= np.abs(depths.on_plane(axes[1] - axes[2] * y / height)) < half_height * inverse
        return inverse * is_on

    def fix(self, detection: BoardDetection, depths: DepthFilter) -> BoardMeasurement:
        """The keyframe's Sim(3) pose. Its scale is the board's true depth over the estimated."""
        true = self.depths(detection, depths)
        known, unit, sigma = (true > 0) & (depths.support > 0), 1.0, UNKNOWN_SCALE_SIGMA
        if known.sum() >= MIN_SCALE_PIXELS:
            some = np.flatnonzero(known)[:: known.sum() // MAX_SCALE_PIXELS + 1]
            ratios = np.log(depths.smooth[some, 0] / true[some])
            unit = math.exp(np.median(ratios))
            if np.median(np.abs(ratios - math.log(unit))) < MAX_SCALE_SPREAD:
                sigma = SCALE_SIGMA
        covariance = sim3.with_scale_variance(np.linalg.inv(detection.information), sigma**2)
        return BoardMeasurement(sim3.scaled(self.in_map(detection), unit), covariance)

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
