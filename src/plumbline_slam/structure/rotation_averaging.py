"""A rotation from matched directions, robust to a wrong one."""

import math
from itertools import combinations

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3

MIN_PAIR_ANGLE = math.radians(25.0)
"""Two directions closer than this do not give a rotation."""
WEISZFELD_STEPS = 10
SMOOTHING = math.radians(0.1)
"""Within this the L1 cost is rounded off, so that candidates that agree are averaged."""


def rotation_from_directions(target: Array, source: Array, sigmas: Array) -> Array | None:
    """`target_from_source` as the L1 mean over all pairs of matched directions (Nx3 each).

    None if no pair is far enough apart.
    """
    pairs = np.array(list(combinations(range(len(source)), 2)), dtype=int).reshape(-1, 2)
    sines = np.linalg.norm(se3.cross(target[pairs[:, 0]], target[pairs[:, 1]]), axis=1)
    usable = sines > math.sin(MIN_PAIR_ANGLE)
    if not usable.any():
        return None
    candidates = [
        se3.nearest_rotation((target[pair].T / sigmas[pair] ** 2) @ source[pair])
        for pair in pairs[usable]
    ]
    weights = sines[usable] / np.linalg.norm(sigmas[pairs[usable]], axis=1)
    return l1_mean(np.array(candidates), weights)


def l1_mean(rotations: Array, weights: Array) -> Array:
    """The rotation with the least weighted sum of angles to the others, by Weiszfeld's method."""
    start = se3.nearest_rotation(np.tensordot(weights, rotations, 1))
    offsets = se3.rotation_vector(start.T @ rotations)
    mean = np.zeros(3)
    for _ in range(WEISZFELD_STEPS):
        pulls = weights / np.sqrt(((offsets - mean) ** 2).sum(axis=1) + SMOOTHING**2)
        mean = pulls @ offsets / pulls.sum()
    return start @ se3.rotation_from_vector(mean)
