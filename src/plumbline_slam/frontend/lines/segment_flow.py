"""Following segments from one image to the next, by the optical flow of points along them."""

import math

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.lines.collinear import alignment, beside, length_of

LOST = -1
SAMPLES = np.array([0.15, 0.5, 0.85])
"""Positions of the tracked points, as shares of a segment's length."""
WINDOW = (9, 9)
LEVELS = 2
STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 8, 0.1)
"""Iterations and pixels. The flow only identifies the segment, which is measured separately."""
MIN_TEXTURE = 1e-6
"""In effect no threshold: a point may slide along its edge."""
MAX_OFF, MAX_BEYOND = 1.2, 3.0
"""Pixels by which a point may lie beside its new segment (MAX_OFF) and past its ends."""
MIN_VOTES = 2
MAX_TURN = math.radians(12.0)
"""Largest angle between a predicted segment and its match."""


def follow_segments(
    before: Array, after: Array, segments: Array, guesses: Array, found: Array
) -> Array:
    """For each of `segments` in the image `before`, its index among those `found`, or LOST.

    `guesses` are where they should be in `after`. All three are Nx2x2 pixels.
    """
    if not len(segments) or not len(found):
        return np.full(len(segments), LOST)
    # A clean edge gives no flow along itself and counts as failed, but has moved across.
    ends, _, _ = cv2.calcOpticalFlowPyrLK(
        before,
        after,
        _sampled(segments),
        _sampled(guesses),
        winSize=WINDOW,
        maxLevel=LEVELS,
        criteria=STOP,
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        minEigThreshold=MIN_TEXTURE,
    )
    return _elect(ends.reshape(len(segments), -1, 2), guesses, found)


def _sampled(segments: Array) -> Array:
    points = segments[:, :1] + SAMPLES[:, None] * (segments[:, 1:] - segments[:, :1])
    return points.reshape(-1, 2).astype(np.float32)


@kernel
def _elect(points: Array, guesses: Array, found: Array) -> Array:
    """Each point votes for the segments that it came to lie on."""
    elected = np.full(len(points), LOST)
    for i in range(len(points)):
        most = 0.0
        for k in range(len(found)):
            if not alignment(guesses[i], found[k]) > math.cos(MAX_TURN):
                continue
            votes, residual, length = 0, 0.0, length_of(found[k])
            for point in points[i]:
                along, off = beside(found[k], point[0], point[1])
                if abs(off) < MAX_OFF and -MAX_BEYOND < along < length + MAX_BEYOND:
                    votes, residual = votes + 1, residual + abs(off) / MAX_OFF / len(SAMPLES)
            if votes >= MIN_VOTES and votes - residual > most:
                elected[i], most = k, votes - residual
    return elected
