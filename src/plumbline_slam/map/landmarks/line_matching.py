"""Matching a keyframe's segments with known lines, and the camera's position from the matches.

With the rotation known, a match (a pair) is one linear equation in the camera's position.
"""

import math
from typing import NamedTuple

import numpy as np

from plumbline_slam.backend.line_tables import NONE, across, centre_of, middle_of, plane_of
from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.lines.patches import dissimilarity
from plumbline_slam.geometry.triples import (
    Rotation,
    Triple,
    cross,
    dot,
    plus,
    rotated,
    rotation_of,
    triple,
)

PAIR = np.dtype(
    [
        ("observation", "i4"),
        ("line", "i4"),
        ("slope", "f8", 2),  # the camera fits after a shift with `slope @ shift == residual`
        ("residual", "f8"),
        ("variance", "f8"),
        ("dissimilarity", "f8"),
    ]
)
MAX_PAIRS = 600
ATTITUDE_SIGMA = math.radians(0.12)
"""Sigma of a ray before the keyframe is optimised. `RAY_PIXELS` of pixel noise are added."""
RAY_PIXELS = 0.4
POSITION_SIGMA = 0.005
"""Sigma of the camera's position after one odometry step, in metres."""
COVARIANCE_MARGIN = 2.0
"""Inflation of a line's covariance, which treats the poses as exact."""
MAX_BEARING_SIGMA = math.radians(0.4)
"""Maximum bearing sigma of a line. A less certain one would match any segment."""
FRESH = 3
"""Number of keyframes after its last observation for which such a line is still matched."""
GATE = 9.0
"""Chi-square gate of a match, with one degree of freedom."""
MAX_VIEWPOINT_DISTANCE = 3.0
"""Maximum distance from a line's earlier viewpoints, in metres. Farther, a wall may occlude it."""
MIN_DISTANCE = 0.08
SPAN_MARGIN = 0.03
"""Margin by which a segment may lie beyond its line's end, as a fraction of the distance."""
MAX_INFORMATIVE_SIGMA = 0.05
"""Maximum position sigma of a pair that is used to localise the camera, in metres."""
MAX_SEEDS = 40
DISTINCT_SHIFT = 0.15
"""Minimum distance between two translations that are rival hypotheses, in metres."""
SHIFT_SIGMA = 0.3
"""Prior sigma of the translation, in metres. It fixes unobservable directions."""


class Placement(NamedTuple):
    shift: Array
    sigma: float
    """Metres, in its least certain direction."""
    score: float
    """Soft count of the inlier segments."""
    rival: float
    """Score of the best distinct translation."""


@kernel
def ray_sigma(node: np.record) -> float:
    return math.hypot(ATTITUDE_SIGMA, RAY_PIXELS * node.pixel)


@kernel
def reach_of(rotation: Rotation, seen: np.record, axis: Triple) -> tuple[float, float, int]:
    """A segment's ends along the axis, per metre of distance to its line; and its polarity."""
    first, second = rotated(rotation, seen.ends[0]), rotated(rotation, seen.ends[1])
    start = dot(first, axis) / math.sqrt(dot(cross(first, axis), cross(first, axis)) + 1e-4)
    end = dot(second, axis) / math.sqrt(dot(cross(second, axis), cross(second, axis)) + 1e-4)
    return (start, end, 1) if start < end else (end, start, -1)


@kernel
def find_pairs(nodes: Array, observations: Array, lines: Array, axes: Array, reach: float) -> Array:
    """Candidate pairs: similar patches that would fit after a shift of at most `reach` metres."""
    node, pairs, count = nodes[-1], np.empty(MAX_PAIRS, PAIR), 0
    rotation, centre = rotation_of(node.pose[2], node.pose[3], node.pose[4]), centre_of(node)
    near = _near(lines, centre, MAX_VIEWPOINT_DISTANCE + reach)
    for i in range(node.start, node.stop):
        seen = observations[i]
        axis = triple(axes[seen.axis])
        normal, outward, _ = plane_of(rotated(rotation, middle_of(seen)), axis)
        low, high, polarity = reach_of(rotation, seen, axis)
        u, v = dot(normal, across(axis)[0]), dot(normal, across(axis)[1])
        slack = reach * math.hypot(normal[0], normal[1])
        for place in range(len(near)):
            if near[place, 1] != polarity * (seen.axis + 1) or count == MAX_PAIRS:
                continue
            line = lines[near[place, 0]]
            away = plus(triple(line.point), -1.0, centre)
            residual, distance, covariance = dot(normal, away), dot(outward, away), line.covariance
            own = u * u * covariance[0, 0] + 2 * u * v * covariance[0, 1] + v * v * covariance[1, 1]
            if own > (MAX_BEARING_SIGMA * distance) ** 2 and line.seen < len(nodes) - 1 - FRESH:
                continue
            own = min(own, (MAX_BEARING_SIGMA * distance) ** 2)
            variance = (ray_sigma(node) * distance) ** 2 + COVARIANCE_MARGIN * own
            variance += POSITION_SIGMA**2 * (normal[0] ** 2 + normal[1] ** 2)
            if distance < MIN_DISTANCE or abs(residual) > slack + math.sqrt(GATE * variance):
                continue
            along, margin = dot(axis, away), SPAN_MARGIN * distance + reach * (1 - axis[2]) / 2
            if (
                low * distance > along + line.span[1] + margin
                or high * distance < along + line.span[0] - margin
            ):
                continue
            patch_distance = dissimilarity(seen.patch, line.patch)
            if patch_distance < 1:
                pair = pairs[count]
                pair.observation, pair.line, pair.residual = i, near[place, 0], residual
                pair.variance, pair.dissimilarity = variance, patch_distance
                pair.slope[0], pair.slope[1] = normal[0], normal[1]
                count += 1
    return pairs[:count]


@kernel
def _near(lines: Array, centre: Triple, limit: float) -> Array:
    """The lines observed from nearby and from this side. Nx2: id, and polarity * (axis + 1)."""
    near, count = np.empty((len(lines), 2), np.int32), 0
    for index in range(len(lines)):
        line = lines[index]
        x, y = centre[0] - line.point[0], centre[1] - line.point[1]
        for k in range(2 if line.axis != NONE else 0):
            u, v = line.viewpoints[k, 0], line.viewpoints[k, 1]
            if (x - u) ** 2 + (y - v) ** 2 < limit**2 and (line.axis > 0 or x * u + y * v > 0):
                near[count, 0], near[count, 1] = index, line.polarity * (line.axis + 1)
                count += 1
                break
    return near[:count]


@kernel
def chi_square(pair: np.record, x: float, y: float) -> float:
    """Chi-square of a pair after the camera is shifted by (x, y)."""
    return (pair.residual - pair.slope[0] * x - pair.slope[1] * y) ** 2 / pair.variance


@kernel
def informative_pairs(pairs: Array) -> Array:
    slopes = pairs["slope"]
    return pairs[
        pairs["variance"] < MAX_INFORMATIVE_SIGMA**2 * (slopes[:, 0] ** 2 + slopes[:, 1] ** 2)
    ]


@kernel
def score(pairs: Array, x: float, y: float) -> float:
    """Soft inlier count after the shift (x, y). Each segment adds up to 1, by its best pair."""
    total = best = 0.0
    for k in range(len(pairs)):
        if k and pairs[k].observation != pairs[k - 1].observation:
            total, best = total + best, 0.0
        best = max(best, 1 - chi_square(pairs[k], x, y) / GATE)
    return total + best


def place(pairs: Array, reach: float) -> Placement:
    """The shift within `reach` that most pairs agree on, refined by linear least squares."""
    return Placement(*_place(pairs, reach))


@kernel
def _place(pairs: Array, reach: float) -> tuple[Array, float, float, float]:
    seeds = pairs[:: len(pairs) // MAX_SEEDS + 1]
    tried, count = np.zeros((len(seeds) ** 2 + 1, 3)), 1
    tried[0, 2] = score(pairs, 0.0, 0.0)
    for a in range(len(seeds)):
        for b in range(a + 1):
            x, y, _ = fit_shift(seeds[a : a + 1], seeds[b : b + 1])
            if math.hypot(x, y) < reach:
                tried[count, 0], tried[count, 1], tried[count, 2] = x, y, score(pairs, x, y)
                count += 1
    best, rival = tried[tried[:count, 2].argmax()], 0.0
    fits = np.array([chi_square(pairs[k], best[0], best[1]) < GATE for k in range(len(pairs))])
    x, y, sigma = fit_shift(pairs[fits], pairs[:0])
    for k in range(count):
        if math.hypot(tried[k, 0] - x, tried[k, 1] - y) > DISTINCT_SHIFT:
            rival = max(rival, tried[k, 2])
    return np.array([x, y]), sigma, score(pairs, x, y), rival


@kernel
def fit_shift(some: Array, more: Array) -> tuple[float, float, float]:
    """The least-squares shift over both sets of pairs, and its sigma in the worst direction."""
    a = c = 1 / SHIFT_SIGMA**2
    b = gradient_x = gradient_y = 0.0
    for k in range(len(some) + len(more)):
        pair = some[k] if k < len(some) else more[k - len(some)]
        u, v = pair.slope[0] / pair.variance, pair.slope[1] / pair.variance
        a, b, c = a + u * pair.slope[0], b + u * pair.slope[1], c + v * pair.slope[1]
        gradient_x, gradient_y = gradient_x + u * pair.residual, gradient_y + v * pair.residual
    determinant, least = a * c - b * b, (a + c) / 2 - math.hypot((a - c) / 2, b)
    return (
        (c * gradient_x - b * gradient_y) / determinant,
        (a * gradient_y - b * gradient_x) / determinant,
        least**-0.5,
    )
