"""Pairing a view's segments with a keyframe's half-lines, and the poses that the pairs vote for."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.lines.patches import dissimilarity
from plumbline_slam.geometry.triples import Triple, cross, dot, plus, triple, unit

PAIR = np.dtype(
    [
        ("segment", "i8"),
        ("line", "i8"),
        ("ends", "f8", (2, 3)),  # of the new segment, and the normal of their plane
        ("normal", "f8", 3),
        ("rays", "f8", (2, 3)),  # of the known one
        ("inverse_depths", "f8", 2),
        ("sigmas", "f8", 2),
    ]
)
MAX_PAIRS = 800
MIN_ALIGNMENT = math.cos(math.radians(40.0))
"""Minimum cosine between the interpretation planes of two segments that may match."""
REACH, CELL = 0.75, 0.15
MAX_TURN, BIN = math.radians(25.0), math.radians(1.0)
"""Half-width and step of the search: in position (metres), and in heading (radians)."""
MIN_LEVER = 0.5
"""Minimum derivative of a pair's residual by the heading for the pair to vote."""
OVERLAP = math.radians(1.0)
"""Angle by which a segment may lie beyond its line's ends."""


@kernel
def find_pairs(
    rays: Array,
    inverse_depths: Array,
    sigmas: Array,
    patches: Array,
    ends: Array,
    new_patches: Array,
) -> Array:
    """The known lines and the new segments that look alike, in the order of the segments."""
    pairs, count = np.empty(MAX_PAIRS, PAIR), 0
    for i in range(len(ends)):
        normal = unit(cross(triple(ends[i, 0]), triple(ends[i, 1])))
        for k in range(len(rays)):
            is_aligned = dot(normal, unit(cross(triple(rays[k, 0]), triple(rays[k, 1]))))
            if count == MAX_PAIRS or is_aligned < MIN_ALIGNMENT:
                continue
            if dissimilarity(patches[k], new_patches[i]) < 1:
                pair, count = pairs[count], count + 1
                pair.segment, pair.line, pair.ends[:], pair.rays[:] = i, k, ends[i], rays[k]
                pair.inverse_depths[:], pair.sigmas[:] = inverse_depths[k], sigmas[k]
                pair.normal[0], pair.normal[1], pair.normal[2] = normal
    return pairs[:count]


@kernel
def find_seeds(pairs: Array, centre: Triple, reach: float) -> Array:
    """A pose for each cell round `centre`, by a heading vote of the segments; the best first."""
    side, bins = round(reach / CELL), round(MAX_TURN / BIN)
    found, votes = np.zeros(((2 * side + 1) ** 2, 4)), np.empty(2 * bins + 2)
    voters = np.empty(len(votes), np.int64)
    for cell in range(len(found)):
        row, column = divmod(cell, 2 * side + 1)
        shift = centre[0] + CELL * (column - side), centre[1] + CELL * (row - side), centre[2]
        votes[:], voters[:] = 0.0, -1
        for pair in pairs:
            place = _turn_for(pair, shift) / BIN + bins
            for k in range(int(place), int(place) + 2) if 0 <= place <= 2 * bins else range(0):
                votes[k] += voters[k] != pair.segment
                voters[k] = pair.segment
        found[cell] = shift[0], shift[1], (votes.argmax() - bins) * BIN, votes.max()
    return found[np.argsort(-found[:, 3]), :3]


@kernel
def _turn_for(pair: np.record, shift: Triple) -> float:
    """The heading at which the pair fits after a shift; infinite if unobservable or impossible."""
    first = unit(plus(triple(pair.rays[0]), -pair.inverse_depths[0], shift))
    last = unit(plus(triple(pair.rays[1]), -pair.inverse_depths[1], shift))
    low, high = min(pair.ends[0, 2], pair.ends[1, 2]), max(pair.ends[0, 2], pair.ends[1, 2])
    if max(first[2], last[2]) < low - 2 * OVERLAP or min(first[2], last[2]) > high + 2 * OVERLAP:
        return np.inf
    middle, normal = unit(plus(first, 1.0, last)), triple(pair.normal)
    lever = cross(normal, middle)[2]
    return -math.atan(dot(normal, middle) / lever) if abs(lever) > MIN_LEVER else np.inf
