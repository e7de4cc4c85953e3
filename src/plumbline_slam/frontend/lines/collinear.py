"""Joining the pieces into which noise and shadows break one edge."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel

MAX_GAP = 6.0
"""Largest gap between two pieces, in pixels."""
MAX_RESIDUAL = 0.4
"""Largest distance (pixels) of two pieces' inner ends from the line through their outer ends."""


@kernel
def merge_collinear(segments: Array) -> Array:
    """Nx2x2 end points, longest first. Only pieces that run the same way are joined."""
    merged, is_kept = segments.copy(), np.ones(len(segments), np.bool_)
    for first in range(len(merged)):
        second = 0
        while is_kept[first] and second < len(merged):
            if second != first and is_kept[second] and _continues(merged[first], merged[second]):
                merged[first, 1], is_kept[second], second = merged[second, 1], False, -1
            second += 1
    merged = merged[is_kept]
    lengths = np.hypot(merged[:, 1, 0] - merged[:, 0, 0], merged[:, 1, 1] - merged[:, 0, 1])
    return merged[np.argsort(-lengths)]


@kernel
def _continues(first: Array, second: Array) -> bool:
    if math.hypot(second[0, 0] - first[1, 0], second[0, 1] - first[1, 1]) > MAX_GAP:
        return False
    whole = np.stack((first[0], second[1]))
    length = math.hypot(whole[1, 0] - whole[0, 0], whole[1, 1] - whole[0, 1])
    for inner in (first[1], second[0]):
        along, off = beside(whole, inner[0], inner[1])
        if not (0 < along < length and abs(off) < MAX_RESIDUAL):
            return False
    return True


@kernel
def beside(segment: Array, x: float, y: float) -> tuple[float, float]:
    """How far a pixel is along a segment from its first end, and off its line."""
    dx, dy = segment[1, 0] - segment[0, 0], segment[1, 1] - segment[0, 1]
    u, v, length = x - segment[0, 0], y - segment[0, 1], math.sqrt(dx * dx + dy * dy) + 1e-12
    return (u * dx + v * dy) / length, (v * dx - u * dy) / length


@kernel
def alignment(first: Array, second: Array) -> float:
    """The cosine of the angle between two segments."""
    along = beside(first, second[1, 0], second[1, 1])[0]
    along -= beside(first, second[0, 0], second[0, 1])[0]
    return along / (length_of(second) + 1e-12)


@kernel
def length_of(segment: Array) -> float:
    return math.sqrt((segment[1, 0] - segment[0, 0]) ** 2 + (segment[1, 1] - segment[0, 1]) ** 2)
