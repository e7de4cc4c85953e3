"""Fitting a frame's position, heading and tilt to the half-lines of one keyframe.

Both are given in the same level axes, with positions relative to the keyframe's camera.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plumbline_slam.core.arrays import Array, rows_of
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.lines.patches import SIDE
from plumbline_slam.geometry.gauss_newton import add_prior, add_row, cauchy_weight, newton_step
from plumbline_slam.geometry.triples import (
    Rotation,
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
from plumbline_slam.vehicle import line_pairs

SIZE, PLANAR = 5, (0, 1, 4)
"""The state is x, y, and the rotations about x, y and z. `PLANAR` picks x, y and yaw."""
MAX_INVERSE_DEPTH_SIGMA = (0.05, 0.15)
"""Largest inverse depth sigma of a usable line: an absolute term in 1/m plus a relative term."""
RAY_SIGMA = math.radians(0.05)
RAY_PIXELS = 0.5
"""The two terms of a ray's sigma: in radians, and in pixels."""
WIDTHS = (100.0, 30.0, 10.0, 3.0, 1.0, 1.0)
"""The variance multiplier in each iteration."""
GATE, KERNEL_WIDTH = 9.0, math.sqrt(2.0)
"""Chi-square gate of a pair, and the width of the Cauchy kernel in sigmas."""
PRIOR_SIGMA = 0.5
"""Prior sigma in metres and radians, which damps directions that no pair constrains."""
DISTINCT = (0.2, math.radians(3.0))
"""Distance in metres or angle in radians beyond which two solutions are distinct."""


class Seen(NamedTuple):
    """A frame's segments."""

    ends: Array
    """Nx2x3 unit rays, as the guess of the frame's attitude has them."""
    patches: Array
    pixel: float
    tilt_sigma: float
    """The angle of one pixel, and the sigma of the guessed pitch and roll, in radians."""


class ViewFit(NamedTuple):
    rotation: Array
    yaw: float
    """The correction of the guessed attitude (3x3), and its part about the vertical."""
    shift: Array
    covariance: Array
    """SIZExSIZE."""
    score: float
    """Soft count of the inlier segments."""
    rival: float
    """The score of the best distinct pose."""
    possible: int
    """Upper bound on the score."""
    inliers: Array
    """PAIR records."""


def is_known(lines: HalfLines) -> Array:
    limits = MAX_INVERSE_DEPTH_SIGMA[0] + MAX_INVERSE_DEPTH_SIGMA[1] * lines.inverse_depths
    return (lines.sigmas < limits).all(axis=1) & (lines.ids > 0)


def known_lines(lines: HalfLines, rotation: Array) -> HalfLines:
    """A keyframe's lines that have a depth, rotated into the axes of the fit."""
    lines = rows_of(lines, is_known(lines))
    inverse_depths, sigmas = lines.inverse_depths.astype(float), lines.sigmas.astype(float)
    return replace(
        lines, ends=lines.ends @ rotation.T, inverse_depths=inverse_depths, sigmas=sigmas
    )


def fit_view(
    known: HalfLines, seen: Seen, shift: Array, reach: float = line_pairs.REACH, seeds: int = 6
) -> ViewFit | None:
    """The best pose within `reach` metres of `shift`. None if the frame cannot be paired.

    The guess itself is refined, and so are the `seeds` poses that most pairs vote for.
    """
    pairs = line_pairs.find_pairs(
        known.ends, known.inverse_depths, known.sigmas, known.patches, seen.ends, seen.patches
    )
    if not len(pairs):
        return None
    x, y, rise = shift.tolist()
    starts = np.vstack([(x, y, 0.0), line_pairs.find_seeds(pairs, (x, y, rise), reach)[:seeds]])
    states = np.zeros((len(starts), SIZE))
    states[:, PLANAR] = starts
    sigma = math.hypot(RAY_SIGMA, RAY_PIXELS * seen.pixel)
    prior_sigmas = np.array([PRIOR_SIGMA, PRIOR_SIGMA, *[seen.tilt_sigma] * 2, PRIOR_SIGMA])
    normals, scores, fits = _refine(pairs, states, rise, sigma, np.diag(prior_sigmas**-2))
    best = scores.argmax()
    state, away = states[best], states - states[best]
    is_rival = (np.hypot(*away[:, :2].T) > DISTINCT[0]) | (np.abs(away[:, 4]) > DISTINCT[1])
    return ViewFit(
        np.array(_turn(state)).T,
        state[4],
        np.append(state[:2], rise),
        np.linalg.inv(normals[best, :SIZE, :SIZE]),
        scores[best],
        scores[is_rival].max(initial=0.0),
        min(len(np.unique(pairs["segment"])), len(known.ids)),
        pairs[fits[best]],
    )


def load_kernels() -> None:
    """Compile the kernels, so that no frame waits for them."""
    ends, patches = np.eye(3)[None, 1:], np.zeros((1, SIDE, SIDE), np.uint8)
    patches[0, 0] = 255
    known = HalfLines(np.ones(1, np.int64), ends, np.ones((1, 2)), np.ones((1, 2)), patches)
    fit_view(known, Seen(ends, patches, 1.0, 1.0), np.zeros(3), 0.0)


@kernel
def _turn(state: Array) -> Rotation:
    """The heading first, so that the small tilts are about the map's axes."""
    heading, tilt = rotation_of(state[4], 0.0, 0.0), rotation_of(0.0, state[3], state[2])
    return rotated(tilt, heading[0]), rotated(tilt, heading[1]), rotated(tilt, heading[2])


@kernel
def _refine(
    pairs: Array, states: Array, rise: float, sigma: float, prior: Array
) -> tuple[Array, Array, Array]:
    """Refine each state in place. Returns its normal equations, its score and its inlier pairs."""
    normals, scores = np.zeros((len(states), SIZE + 1, SIZE + 1)), np.zeros(len(states))
    fits = np.zeros((len(states), len(pairs)), np.bool_)
    rows, chosen, level = np.empty((2, SIZE + 1)), np.empty((2, SIZE + 1)), np.zeros(SIZE)
    for seed in range(len(states)):
        state, normal = states[seed], normals[seed]
        for width in WIDTHS:
            normal[:], scores[seed], least = 0.0, 0.0, GATE
            level[0], level[1], level[4] = state[0], state[1], state[4]
            add_prior(normal, prior, state, level)
            rotation, shift = _turn(state), (state[0], state[1], rise)
            for k in range(len(pairs)):
                chi2 = _rows(pairs[k], shift, rotation, sigma, rows) / width
                fits[seed, k] = chi2 < GATE
                if chi2 < least:
                    least, chosen[:] = chi2, rows
                # Each segment counts once, by its best pair.
                is_last = k + 1 == len(pairs) or pairs[k + 1].segment != pairs[k].segment
                if least < GATE and is_last:
                    weight = cauchy_weight(least, KERNEL_WIDTH) / width
                    for end in range(2):
                        add_row(normal, chosen[end, :SIZE], chosen[end, SIZE], weight)
                    scores[seed], least = scores[seed] + 1 - least / GATE, GATE
            state += newton_step(normal)
    return normals, scores, fits


@kernel
def _rows(pair: np.record, shift: Triple, rotation: Rotation, sigma: float, rows: Array) -> float:
    """Fill `rows` with each endpoint's whitened Jacobian and residual. Returns the chi-square."""
    normal = rotated(rotation, pair.normal)
    for end in range(2):
        ray = plus(triple(pair.rays[end]), -pair.inverse_depths[end], shift)
        beyond = dot(cross(unit(ray), rotated(rotation, pair.ends[1 - end])), normal)
        if (beyond if end else -beyond) > line_pairs.OVERLAP:
            return np.inf
        total_sigma = math.sqrt(
            sigma**2 * dot(ray, ray) + (pair.sigmas[end] * dot(normal, shift)) ** 2
        )
        lever = cross(normal, ray)
        rows[end, 0] = -pair.inverse_depths[end] * normal[0] / total_sigma
        rows[end, 1] = -pair.inverse_depths[end] * normal[1] / total_sigma
        for axis in range(3):
            rows[end, 2 + axis] = lever[axis] / total_sigma
        rows[end, SIZE] = dot(normal, ray) / total_sigma
    return rows[0, SIZE] ** 2 + rows[1, SIZE] ** 2
