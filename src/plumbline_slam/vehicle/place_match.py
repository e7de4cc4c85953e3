"""Relative pose of a view from the half-lines of a keyframe that shows the same place."""

import math
from typing import NamedTuple

import numpy as np

from plumbline_slam.core.arrays import Array, rows_of
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.lines.patches import dissimilarity
from plumbline_slam.geometry.triples import (
    Triple,
    cross,
    dot,
    plus,
    rotated,
    rotation_of,
    triple,
    unit,
)
from plumbline_slam.map.landmarks.half_lines import HalfLines

PAIR = np.dtype(
    [
        ("segment", "i8"),
        ("line", "i8"),
        ("ends", "f8", (2, 3)),  # of the new segment, and the normal of their plane
        ("normal", "f8", 3),
        ("rays", "f8", (2, 3)),  # of the known one
        ("nearness", "f8", 2),
        ("sigmas", "f8", 2),
    ]
)
MAX_PAIRS = 800
MAX_INVERSE_DEPTH_SIGMA = (0.05, 0.15)
"""Largest inverse depth sigma of a usable line: an absolute term in 1/m plus a relative term."""
MIN_ALIGNMENT = math.cos(math.radians(40.0))
"""Minimum cosine between the interpretation planes of two segments that may match."""
REACH, CELL = 0.75, 0.15
MAX_TURN, BIN = math.radians(25.0), math.radians(1.0)
"""Half-width and step of the search: in position (metres), and in heading (radians)."""
MIN_LEVER = 0.5
"""Minimum derivative of a pair's residual by the heading for the pair to vote."""
SEEDS = 20
WIDTHS = (30.0, 15.0, 8.0, 3.0, 1.0, 1.0)
"""Number of best cells that are refined, and the variance multiplier in each iteration."""
ATTITUDE_SIGMA = math.radians(0.12)
RAY_PIXELS = 0.5
GATE = 9.0
OVERLAP = math.radians(1.0)
"""Angle by which a segment may lie beyond its line's ends."""
DISTINCT = (0.2, math.radians(3.0))
"""Distance in metres or angle in radians beyond which two solutions are distinct."""
PRIOR = np.diag([0.5, 0.5, 0.5]) ** 2
"""Prior covariance, whose inverse damps directions that no pair constrains."""


class Match(NamedTuple):
    step: Array
    """x, y and yaw from the known keyframe to the new one."""
    information: Array
    score: float
    """Soft count of the inlier segments."""
    rival: float
    """The score of the best distinct solution."""
    possible: int
    """Upper bound on the score."""


def is_known(lines: HalfLines) -> Array:
    limits = MAX_INVERSE_DEPTH_SIGMA[0] + MAX_INVERSE_DEPTH_SIGMA[1] * lines.nearness
    return (lines.sigmas < limits).all(axis=1) & (lines.ids > 0)


def match_place(known: HalfLines, new: HalfLines, rise: float, pixel: float) -> Match:
    """Match a new view to a keyframe. `rise` is the new camera's extra height in metres."""
    chosen = is_known(known)
    old = rows_of(known, chosen)
    pairs = find_pairs(old.ends, old.nearness, old.sigmas, old.patches, new.ends, new.patches)
    seeds = find_seeds(pairs, (0.0, 0.0, rise), REACH)
    sigma = math.hypot(ATTITUDE_SIGMA, RAY_PIXELS * pixel)
    steps, informations, scores = _refine(pairs, seeds, rise, sigma)
    best = scores.argmax()
    away = steps - steps[best]
    is_rival = (np.hypot(*away[:, :2].T) > DISTINCT[0]) | (np.abs(away[:, 2]) > DISTINCT[1])
    possible = min(len(np.unique(pairs["segment"])), int(chosen.sum()))
    rival = scores[is_rival].max(initial=0.0)
    return Match(steps[best], informations[best], scores[best], rival, possible)


@kernel
def find_pairs(
    rays: Array, nearness: Array, sigmas: Array, patches: Array, ends: Array, new_patches: Array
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
                pair.nearness[:], pair.sigmas[:] = nearness[k], sigmas[k]
                pair.normal[0], pair.normal[1], pair.normal[2] = normal
    return pairs[:count]


@kernel
def find_seeds(pairs: Array, centre: Triple, reach: float) -> Array:
    """The likeliest poses, from a heading vote of the segments in each cell round `centre`."""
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
    return found[np.argsort(-found[:, 3])[:SEEDS], :3]


@kernel
def _turn_for(pair: np.record, shift: Triple) -> float:
    """The heading at which the pair fits after a shift; infinite if unobservable or impossible."""
    first = unit(plus(triple(pair.rays[0]), -pair.nearness[0], shift))
    last = unit(plus(triple(pair.rays[1]), -pair.nearness[1], shift))
    low, high = min(pair.ends[0, 2], pair.ends[1, 2]), max(pair.ends[0, 2], pair.ends[1, 2])
    if max(first[2], last[2]) < low - 2 * OVERLAP or min(first[2], last[2]) > high + 2 * OVERLAP:
        return np.inf
    middle, normal = unit(plus(first, 1.0, last)), triple(pair.normal)
    lever = cross(normal, middle)[2]
    return -math.atan(dot(normal, middle) / lever) if abs(lever) > MIN_LEVER else np.inf


@kernel
def _refine(pairs: Array, steps: Array, rise: float, sigma: float) -> tuple[Array, Array, Array]:
    informations, scores = np.zeros((len(steps), 3, 3)), np.zeros(len(steps))
    rows, chosen, prior = np.empty((2, 4)), np.empty((2, 4)), np.linalg.inv(PRIOR)
    for seed in range(len(steps)):
        step, information = steps[seed], informations[seed]
        for width in WIDTHS:
            information[:], neg_gradient, scores[seed], least = prior, np.zeros(3), 0.0, GATE
            for k in range(len(pairs)):
                chi2 = _rows(pairs[k], (step[0], step[1], rise), step[2], sigma, rows) / width
                if chi2 < least:
                    least, chosen[:] = chi2, rows
                if least < GATE and (
                    k + 1 == len(pairs) or pairs[k + 1].segment != pairs[k].segment
                ):
                    for end in range(2):
                        for a in range(3):
                            weighted = chosen[end, a] / (1 + least / 2)
                            neg_gradient[a] -= weighted * chosen[end, 3]
                            for b in range(3):
                                information[a, b] += weighted * chosen[end, b]
                    scores[seed], least = scores[seed] + 1 - least / GATE, GATE
            step += np.linalg.solve(information, neg_gradient)
    return steps, informations, scores


@kernel
def _rows(pair: np.record, shift: Triple, turn: float, sigma: float, rows: Array) -> float:
    """Fill `rows` with each endpoint's whitened Jacobian and residual. Returns the chi-square."""
    rotation = rotation_of(turn, 0.0, 0.0)
    normal = rotated(rotation, pair.normal)
    for end in range(2):
        ray = plus(triple(pair.rays[end]), -pair.nearness[end], shift)
        beyond = dot(cross(unit(ray), rotated(rotation, pair.ends[1 - end])), normal)
        if (beyond if end else -beyond) > OVERLAP:
            return np.inf
        total_sigma = math.sqrt(
            sigma**2 * dot(ray, ray) + (pair.sigmas[end] * dot(normal, shift)) ** 2
        )
        rows[end, 0] = -pair.nearness[end] * normal[0] / total_sigma
        rows[end, 1] = -pair.nearness[end] * normal[1] / total_sigma
        rows[end, 2], rows[end, 3] = (
            cross(normal, ray)[2] / total_sigma,
            dot(normal, ray) / total_sigma,
        )
    return rows[0, 3] ** 2 + rows[1, 3] ** 2
