"""Line segments by LSD. For hand-held RGB-D it gives better online poses than `edge_lines`."""

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array

MIN_LENGTH = 0.05
"""Least segment length, as a share of the image's diagonal."""
MAX_SEGMENTS = 60
SCALE = 0.5
"""LSD works on the image reduced by this, which also smooths the staircases that break lines."""


def lsd_segments(image: Array) -> Array:
    """Nx2x2 end points, in pixels, of a grey image's longest segments."""
    found = cv2.createLineSegmentDetector(cv2.LSD_REFINE_STD, SCALE).detect(image)[0]
    if found is None:
        return np.empty((0, 2, 2))
    # LSD scales its results about the first pixel's centre, but the image about its corner.
    segments = found.reshape(-1, 2, 2).astype(float) + 0.5 * (1 / SCALE - 1)
    lengths = np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1)
    longest = np.argsort(-lengths, kind="stable")[:MAX_SEGMENTS]
    return segments[longest[lengths[longest] >= MIN_LENGTH * np.hypot(*image.shape)]]
