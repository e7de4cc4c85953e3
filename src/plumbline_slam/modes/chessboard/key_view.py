"""One stored keyframe, and the pose of a new image against it."""

import math
from functools import cached_property

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.direct.alignment import (
    NO_DEPTH,
    Fit,
    KeyPoints,
    Prior,
    align,
    linearised,
)
from plumbline_slam.frontend.direct.gradient_image import (
    Brightness,
    GradientImage,
    gradient_pyramid,
)
from plumbline_slam.frontend.features.detection import Features, detect_features
from plumbline_slam.frontend.rgbd.view import View
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.modes.chessboard.place_match import SemiDenseKeyframe
from plumbline_slam.place.locator import Match
from plumbline_slam.place.measurement import PoseMeasurement

SAME_ZOOM = 1.2
MAX_ZOOM = 4.0
"""An image is resized to a keyframe's focal length if their ratio exceeds SAME_ZOOM, by a factor of
at most MAX_ZOOM."""
MAX_RELATIVE_SIGMA = 0.3
"""Relative inverse-depth sigma above which a point counts as unmeasured."""
MAX_POINTS = 2500
SAMPLES = 200
"""Most points aligned per level, and the number sampled to estimate a keyframe's overlap."""
PARALLAX = 0.35
"""Ratio of baseline to depth at which a keyframe's score falls to 1/e."""
RICH = 1000
"""Number of depths below which a keyframe's score is reduced in proportion."""
MIN_SEEN = 150
MIN_OVERLAP = 0.25
"""Least number, and least share, of a keyframe's points that must be in view."""
CELLS = 4
FULL_CELL = 30
"""Agreement is averaged over a CELLS x CELLS grid, each cell weighted by at most FULL_CELL points,
so that one textured object, such as the board, cannot make two rooms match."""
MIN_AGREEMENT, CLOSE_AGREEMENT = 0.6, 0.75
"""Least agreement of a match, and of one after which no other keyframe is tried."""
USUAL_OUTLIER_RATIO = 0.1
"""Outlier ratio above which the model is at fault, as under a rolling shutter. The sigmas then grow
in proportion."""
KEY_SIGMAS = np.repeat([0.0006, math.radians(0.1)], 3)
"""Sigmas of a keyframe relative to the map: as a share of its depth, and in radians."""
MAX_SIGMAS = np.repeat([0.3, 0.2], 3)
"""Metres and radians: the sigmas along a direction that the image does not constrain."""


class QueryImage:
    """A query frame's working image, with its cached features and pyramids."""

    def __init__(self, image: Array, camera: Camera, mask: Array | None = None) -> None:
        self.image, self.camera, self._mask = image, camera, mask
        self._pyramids: dict[float, list[GradientImage]] = {}

    @cached_property
    def features(self) -> Features:
        """Features, all placed at unit depth."""
        return detect_features(View(self.camera, self.image, np.ones(self.image.shape, np.float32)))

    def pyramid(self, focal: float) -> list[GradientImage]:
        """The pyramid of the image, resized to about the focal length `focal` (pixels)."""
        zoom = min(max(focal / self.camera.fx, 1 / MAX_ZOOM), MAX_ZOOM)
        zoom = 1.0 if 1 / SAME_ZOOM < zoom < SAME_ZOOM else zoom
        if zoom not in self._pyramids:
            image, camera = self.image, self.camera
            if zoom != 1.0:
                how = cv2.INTER_AREA if zoom < 1 else cv2.INTER_LINEAR
                image = cv2.resize(image, None, None, zoom, zoom, how)
                camera = camera.resized(image.shape[1], image.shape[0], zoom, zoom)
            self._pyramids[zoom] = gradient_pyramid(image, camera, self._mask)
        return self._pyramids[zoom]


class KeyView:
    def __init__(
        self, keyframe: SemiDenseKeyframe, map_from_key: Array, scale_sigma: float
    ) -> None:
        self._keyframe, self._map_from_key, self._scale_sigma = keyframe, map_from_key, scale_sigma
        depths, some = keyframe.depths, slice(None, None, len(keyframe.depths) // SAMPLES + 1)
        self._depth = 1 / depths.typical
        self._samples = (
            keyframe.camera.rays(depths.pixels[some]) / depths.inverse_depths[some, None]
        )

    def view_score(self, map_from_camera: Array, camera: Camera) -> float:
        """Score from zero to one of how well a view from this pose could be aligned."""
        if len(self._keyframe.depths) < MIN_SEEN:
            return 0.0
        camera_from_key = se3.invert(map_from_camera) @ self._map_from_key
        overlap = float(camera.sees(se3.apply(camera_from_key, self._samples)).mean())
        parallax = float(np.linalg.norm(camera_from_key[:3, 3])) / self._depth
        richness = min(len(self._keyframe.depths) / RICH, 1.0)
        return overlap * richness * math.exp(-((parallax / PARALLAX) ** 2))

    def match(self, query: QueryImage, guess: PoseMeasurement) -> Match | None:
        """The pose, if the image shows this place. `guess` is the start and the prior.

        The score is the share of the keyframe's points whose grey levels agree.
        """
        pyramid = query.pyramid(self._keyframe.camera.fx)[: len(self._points.tables)]
        if not pyramid[0].shows_edges(MIN_SEEN):
            return None
        start = se3.invert(self._map_from_key) @ guess.map_from_camera
        axes = se3.turned_axes(guess.map_from_camera)
        prior = Prior(
            start, axes.T @ np.linalg.inv(guess.covariance + np.diag(KEY_SIGMAS**2)) @ axes
        )
        gain = (float(query.image.mean()) + 1) / (float(self._keyframe.image.mean()) + 1)
        fit = align(self._points, pyramid, Fit(start, Brightness(gain)), [prior])
        if fit.seen < MIN_SEEN or fit.overlap < MIN_OVERLAP:
            return None
        agreement = self._agreement(fit, pyramid[0])
        if not agreement > MIN_AGREEMENT:
            return None
        return self._in_map(fit, agreement)

    @cached_property
    def _points(self) -> KeyPoints:
        camera, image, depths = self._keyframe
        points = KeyPoints(gradient_pyramid(image, camera), depths.dense(image.shape))
        for level, table in enumerate(points.tables):
            inverse, variance = table[:, 2:4].T
            kept = np.flatnonzero(variance < (MAX_RELATIVE_SIGMA * inverse) ** 2)
            points.tables[level] = table[kept[:: len(kept) // MAX_POINTS + 1]]
        return points

    @cached_property
    def _cells(self) -> list[Array]:
        camera, table = self._keyframe.camera, self._points.tables[0]
        pixels = camera.project(np.column_stack([table[:, :2], np.ones(len(table))]))
        cells = (CELLS * pixels // (camera.width, camera.height)) @ (1, CELLS)
        return [table[cells == cell] for cell in np.unique(cells)]

    def _agreement(self, fit: Fit, image: GradientImage) -> float:
        parts = [linearised(cell, image, NO_DEPTH, fit)[0] for cell in self._cells]
        weights = np.minimum([part.seen for part in parts], FULL_CELL)
        return float(weights @ [part.agreement for part in parts] / max(weights.sum(), 1))

    def _in_map(self, fit: Fit, agreement: float) -> Match:
        variance_factor = max((1 - agreement) / USUAL_OUTLIER_RATIO, 1.0) ** 2
        own = np.linalg.inv(fit.information[:6, :6] / variance_factor + np.diag(MAX_SIGMAS**-2.0))
        floor = KEY_SIGMAS * np.repeat([self._depth, 1.0], 3)
        pose = se3.renormalised(self._map_from_key @ fit.key_from_camera)
        axes = se3.turned_axes(pose)
        covariance = axes @ own @ axes.T + variance_factor * np.diag(floor**2)
        # A scale error acts along the baseline from the keyframe to the camera.
        scale_error = self._scale_sigma * (pose[:3, 3] - self._map_from_key[:3, 3])
        covariance[:3, :3] += np.outer(scale_error, scale_error)
        return Match(pose, covariance, agreement, agreement >= CLOSE_AGREEMENT)
