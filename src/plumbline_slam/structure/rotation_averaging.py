"""A rotation from matched directions, robust to a wrong one."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.triples import cross, dot, plus, triple, unit
from plumbline_slam.structure.evidence import MIN_PAIR_ANGLE

WEISZFELD_STEPS = 10
SMOOTHING = math.radians(0.1)
"""Radians within which the L1 cost is smoothed, so that candidates that agree are averaged."""


def rotation_from_directions(target: Array, source: Array, sigmas: Array) -> Array | None:
    """`target_from_source` as the L1 mean over all pairs of matched directions (Nx3 each).

    See Joo et al., eq. 4. None if no pair is far enough apart.
    """
    candidates, weights = _by_pairs(target.copy(), source.copy(), sigmas.copy())
    if len(weights) < 2:
        return candidates[0] if len(weights) else None
    return l1_mean(candidates, weights)


def l1_mean(rotations: Array, weights: Array) -> Array:
    """The rotation with the least weighted sum of angles to the others, by Weiszfeld's method."""
    start = rotations[weights.argmax()]
    mean = _geometric_median(se3.rotation_vector(start.T @ rotations), weights)
    return start @ se3.rotation_from_vector(mean)


@kernel
def _by_pairs(target: Array, source: Array, sigmas: Array) -> tuple[Array, Array]:
    """The least-squares rotation of each pair, in Markley's closed form, and its weight."""
    most = len(sigmas) * len(sigmas) // 2
    rotations, weights, count = np.empty((most, 3, 3)), np.empty(most), 0
    for first in range(len(sigmas)):
        for second in range(first):
            t1, t2 = triple(target[first]), triple(target[second])
            s1, s2 = triple(source[first]), triple(source[second])
            sine = math.sqrt(dot(cross(t1, t2), cross(t1, t2)))
            if sine <= math.sin(MIN_PAIR_ANGLE):
                continue
            t3, s3 = unit(cross(t1, t2)), unit(cross(s1, s2))
            a, b = 1 / sigmas[first] ** 2, 1 / sigmas[second] ** 2
            agreement = dot(t1, t2) * dot(s1, s2) + sine * dot(cross(s1, s2), s3)
            size = math.sqrt(a * a + b * b + 2 * a * b * agreement)
            u1, u2, v1, v2 = cross(t1, t3), cross(t2, t3), cross(s1, s3), cross(s2, s3)
            for i in range(3):
                for j in range(3):
                    in_plane = a * (t1[i] * s1[j] + u1[i] * v1[j])
                    in_plane += b * (t2[i] * s2[j] + u2[i] * v2[j])
                    rotations[count, i, j] = in_plane / size + t3[i] * s3[j]
            weights[count] = sine / math.hypot(sigmas[first], sigmas[second])
            count += 1
    return rotations[:count], weights[:count]


@kernel
def _geometric_median(points: Array, weights: Array) -> Array:
    """Weiszfeld's iteration, starting from the weighted mean."""
    mean = (0.0, 0.0, 0.0)
    for step in range(WEISZFELD_STEPS + 1):
        weighted_sum, total = (0.0, 0.0, 0.0), 0.0
        for k in range(len(points)):
            offset = plus(triple(points[k]), -1.0, mean)
            distance = math.sqrt(dot(offset, offset) + SMOOTHING**2) if step else 1.0
            weight = weights[k] / distance
            weighted_sum, total = plus(weighted_sum, weight, offset), total + weight
        mean = plus(mean, 1 / total, weighted_sum)
    return np.array(mean)
