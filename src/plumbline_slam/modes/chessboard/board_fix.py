"""What a sighting of the board says of the map's frame, of depth, and of scale."""

import math
from dataclasses import replace

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3, sim3
from plumbline_slam.modes.chessboard.settings import PlacedBoard
from plumbline_slam.modes.chessboard.track import Pyramid, is_tracked
from plumbline_slam.pipeline.direct_messages import Fix, Glimpse
from plumbline_slam.vision.board import outline, symmetries
from plumbline_slam.vision.board_pose import Sighting
from plumbline_slam.vision.depth_filter import DepthFilter
from plumbline_slam.vision.direct_alignment import Fit, KeyPoints, Prior, align
from plumbline_slam.vision.gradient_image import Brightness

STANDING = se3.from_vector(np.array([0.0, 0.0, 0.0, math.pi / 2, 0.0, 0.0])).round()
"""`map_from_board` with the top of the print upwards."""
MAX_HEADING_SIGMA = math.radians(12.0)
"""A less certain rotation cannot say which way round a symmetric board is."""
CLEAR_LEAD = 0.1
"""The surroundings say it if one way round makes this share more of the pixels agree."""
SCALE_SIGMA = 0.01
UNKNOWN_SCALE_SIGMA = 10.0
"""Of the logarithm of a scale that the board's pixels give, and of one that they do not."""
MIN_SCALE_PIXELS = 100
MAX_SCALE_SPREAD = 0.03
"""They give it if so many have a depth, and half of those agree on it to this share."""
MAX_SCALE_PIXELS = 2000
"""No more of them are asked."""


class BoardReader:
    def __init__(self, board: PlacedBoard) -> None:
        self._board, self._symmetries = board, symmetries(board)
        self.map_from_board: Array | None = None
        self._view: tuple[KeyPoints, Array] | None = None
        """A keyframe that shows the board and what is round it, and its pose in the map."""

    def read(
        self, glimpse: Glimpse, pyramid: Pyramid, expected: Array, covariance: Array
    ) -> Sighting | None:
        """The frame's sighting the right way round; None if that cannot be told."""
        sighting = glimpse.sighting
        if sighting is None:
            return None
        if self.map_from_board is None:
            self.map_from_board = self._placed(sighting, glimpse.ground_from_camera)
            return sighting
        if len(self._symmetries) == 1:
            return sighting
        ways = [
            replace(sighting, board_from_camera=turn @ sighting.board_from_camera)
            for turn in self._symmetries
        ]
        if np.trace(covariance[3:, 3:]) > MAX_HEADING_SIGMA**2:
            return self._by_surroundings(ways, pyramid)
        return min(ways, key=lambda way: se3.sizes(se3.invert(expected) @ self.in_map(way))[1])

    def remember(self, points: KeyPoints, map_from_keyframe: Array) -> None:
        self._view = self._view or (points, map_from_keyframe)

    def in_map(self, sighting: Sighting) -> Array:
        assert self.map_from_board is not None
        return self.map_from_board @ sighting.board_from_camera

    def depths(self, sighting: Sighting, depths: DepthFilter) -> Array:
        """The inverse depth of each of the filter's pixels that is on the pattern, else zero."""
        pose = sighting.board_from_camera
        axes, (x, y, height) = pose[:3, :3], pose[:3, 3]
        inverse = depths.on_plane(-axes[2] / height)
        half_width, half_height = outline(self._board)[1, :2]
        is_on = np.abs(depths.on_plane(axes[0] - axes[2] * x / height)) < half_width * inverse
        is_on &= np.abs(depths.on_plane(axes[1] - axes[2] * y / height)) < half_height * inverse
        return inverse * is_on

    def fix(self, sighting: Sighting, depths: DepthFilter) -> Fix:
        """The keyframe's unit is the ratio of the board's true depth to the one measured."""
        true = self.depths(sighting, depths)
        known, unit, sigma = (true > 0) & (depths.support > 0), 1.0, UNKNOWN_SCALE_SIGMA
        if known.sum() >= MIN_SCALE_PIXELS:
            some = np.flatnonzero(known)[:: known.sum() // MAX_SCALE_PIXELS + 1]
            ratios = np.log(depths.smooth[some, 0] / true[some])
            unit = math.exp(np.median(ratios))
            if np.median(np.abs(ratios - math.log(unit))) < MAX_SCALE_SPREAD:
                sigma = SCALE_SIGMA
        covariance = sim3.with_scale_variance(np.linalg.inv(sighting.information), sigma**2)
        return Fix(sim3.scaled(self.in_map(sighting), unit), covariance)

    def _placed(self, sighting: Sighting, ground_from_camera: Array | None) -> Array:
        """With a mounting, the map is level and has its origin on the floor under the board."""
        if ground_from_camera is None:
            return STANDING if self._board.placement == "upright" else np.eye(4)
        ground_from_board = ground_from_camera @ se3.invert(sighting.board_from_camera)
        level = se3.rotation_between(ground_from_board[2, :3], np.array([0.0, 0.0, 1.0]))
        return se3.compose(level, np.array([0.0, 0.0, ground_from_board[2, 3]]))

    def _by_surroundings(self, ways: list[Sighting], pyramid: Pyramid) -> Sighting | None:
        if self._view is None or len(self._view[0].tables) != len(pyramid):
            return None
        points, map_from_key = self._view
        fits = []
        for way in ways:
            prior = Prior(se3.invert(map_from_key) @ self.in_map(way), way.information)
            fits.append(align(points, pyramid, Fit(prior.key_from_camera, Brightness()), [prior]))
        merits = np.array([fit.agreement * fit.overlap for fit in fits])
        second, best = np.argsort(merits)[-2:]
        is_clear = is_tracked(fits[best]) and merits[best] > merits[second] + CLEAR_LEAD
        return ways[best] if is_clear else None
