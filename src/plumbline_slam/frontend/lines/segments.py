"""Straight line segments in an image."""

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array

MIN_LENGTH = 0.05
"""Least segment length, as a share of the image's diagonal."""
MAX_SEGMENTS = 60
DETECTION_SCALE = 0.5
"""LSD works on the image reduced by this, which also smooths the staircases that break lines."""


class SegmentDetector:
    def __init__(
        self,
        scale: float = DETECTION_SCALE,
        min_length: float = MIN_LENGTH,
        max_segments: int = MAX_SEGMENTS,
    ) -> None:
        self._lsd = cv2.createLineSegmentDetector(cv2.LSD_REFINE_STD, scale)
        self._scale, self._min_length, self._max_segments = scale, min_length, max_segments

    def detect(self, image: Array) -> Array:
        """Nx2x2 end points, in pixels, of a grey image's longest segments."""
        found = self._lsd.detect(image)[0]
        if found is None:
            return np.empty((0, 2, 2))
        # LSD scales its results about the first pixel's centre, but the image about its corner.
        segments = found.reshape(-1, 2, 2).astype(float) + 0.5 * (1 / self._scale - 1)
        lengths = np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1)
        longest = np.argsort(-lengths, kind="stable")[: self._max_segments]
        return segments[longest[lengths[longest] >= self._min_length * np.hypot(*image.shape)]]


def segments_in(image: Array, known: Array | None) -> Array:
    """The `known` segments, or else those of a default detector."""
    return SegmentDetector().detect(image) if known is None else known
