"""Fitting a frame's position, heading and tilt to the half-lines of one stored keyframe.

Everything is in the map's axes, with positions relative to the keyframe's camera.
"""

import math
from typing import NamedTuple

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.lines.patches import SIDE
from plumbline_slam.geometry.camera import Camera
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
from plumbline_slam.vehicle import place_match

SIZE = 5
"""State size: x, y, and the rotations about x, y and z."""
RAY_SIGMA = math.radians(0.05)
RAY_PIXELS = 0.5
"""The two terms of a ray's sigma: in radians, and in pixels."""
WIDTHS = (100.0, 30.0, 10.0, 3.0, 1.0, 1.0)
"""The variance multiplier in each iteration."""
GATE = 9.0
"""Chi-square gate of a pair."""
PRIOR_SIGMA = 0.5
"""Prior sigma in metres and radians, which damps directions that no pair constrains."""
SEEDS = 6
"""Number of best cells that are refined."""
MIN_PIXELS = 15.0
"""Minimum projected length in pixels for a line to count as visible."""
SAMPLES = np.linspace(0.0, 1.0, 9)[:, None, None]
"""Positions along a line at which visibility is tested."""


class Seen(NamedTuple):
    """A frame's segments."""

    camera: Camera
    ends: Array
    """Nx2x3 unit rays in the optical frame."""
    patches: Array
    tilt_sigma: float
    """Sigma of the frame's assumed pitch and roll, in radians."""


class ViewFit(NamedTuple):
    rotation: Array
    """3x3, from the optical frame to the map's axes."""
    shift: Array
    covariance: Array
    """SIZExSIZE."""
    score: float
    """Soft count of the inlier segments."""
    rival: float
    """The score of the best distinct pose."""
    found: float
    """Fraction of the lines predicted to be visible that were matched."""
    explained: float
    """Fraction of the total segment length that was matched."""


def fit_view(
    known: HalfLines, seen: Seen, rotation: Array, shift: Array, reach: float
) -> ViewFit | None:
    """The best pose within `reach` metres of a guess. None if the frame cannot be paired."""
    ends = seen.ends @ rotation.T
    pairs = place_match.find_pairs(
        known.ends, known.nearness, known.sigmas, known.patches, ends, seen.patches
    )
    if not len(pairs):
        return None
    x, y, rise = shift.tolist()
    seeds = np.vstack([(x, y, 0.0), place_match.find_seeds(pairs, (x, y, rise), reach)[:SEEDS]])
    states = np.zeros((len(seeds), SIZE))
    states[:, [0, 1, 4]] = seeds
    sigma = math.hypot(RAY_SIGMA, RAY_PIXELS / seen.camera.fx)
    prior = (
        np.array([PRIOR_SIGMA, PRIOR_SIGMA, seen.tilt_sigma, seen.tilt_sigma, PRIOR_SIGMA]) ** -2
    )
    informations, scores, fits = _refine(pairs, states, rise, sigma, prior)
    best = scores.argmax()
    state, fitting, away = states[best], pairs[fits[best]], states - states[best]
    metres, radians = place_match.DISTINCT
    is_rival = (np.hypot(*away[:, :2].T) > metres) | (np.abs(away[:, 4]) > radians)
    rotation, shift = np.array(_turn(state)).T @ rotation, np.append(state[:2], rise)
    expected = in_view(known, seen.camera, rotation, shift)
    lengths = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
    return ViewFit(
        rotation,
        shift,
        np.linalg.inv(informations[best]),
        scores[best],
        scores[is_rival].max(initial=0.0),
        expected[np.unique(fitting["line"])].sum() / max(expected.sum(), 1),
        lengths[np.unique(fitting["segment"])].sum() / lengths.sum(),
    )


def load_kernels() -> None:
    """Compile the kernels, so that no frame waits for them."""
    ends, patches = np.eye(3)[None, 1:], np.zeros((1, SIDE, SIDE), np.uint8)
    patches[0, 0] = 255
    known = HalfLines(np.ones(1, np.int64), ends, np.ones((1, 2)), np.ones((1, 2)), patches)
    seen = Seen(Camera(2, 2, 1.0, 1.0, 0.5, 0.5), ends, patches, 1.0)
    fit_view(known, seen, np.eye(3), np.zeros(3), 0.0)


def in_view(known: HalfLines, camera: Camera, rotation: Array, shift: Array) -> Array:
    """Which lines a camera with that pose should see."""
    ends = (known.ends - known.nearness[..., None] * shift) @ rotation
    rays = (1 - SAMPLES) * ends[:, 0] + SAMPLES * ends[:, 1]
    fx, fy, cx, cy = camera.intrinsics
    pixels = rays[..., :2] / rays[..., 2:].clip(1e-6) * (fx, fy) + (cx, cy)
    is_inside = ((pixels >= 0) & (pixels < (camera.width, camera.height))).all(axis=2)
    pieces = np.linalg.norm(np.diff(pixels, axis=0), axis=2) * (is_inside[1:] & is_inside[:-1])
    return pieces.sum(axis=0) >= MIN_PIXELS


@kernel
def _turn(state: Array) -> Rotation:
    """The heading first, so that the small tilts are about the map's axes."""
    heading, tilt = rotation_of(state[4], 0.0, 0.0), rotation_of(0.0, state[3], state[2])
    return rotated(tilt, heading[0]), rotated(tilt, heading[1]), rotated(tilt, heading[2])


@kernel
def _refine(
    pairs: Array, states: Array, rise: float, sigma: float, prior: Array
) -> tuple[Array, Array, Array]:
    """Refine each state in place. Returns its information, its score and its inlier pairs."""
    informations, scores = np.zeros((len(states), SIZE, SIZE)), np.zeros(len(states))
    fits = np.zeros((len(states), len(pairs)), np.bool_)
    rows, chosen, neg_gradient = np.empty((2, SIZE + 1)), np.empty((2, SIZE + 1)), np.empty(SIZE)
    for seed in range(len(states)):
        state, information = states[seed], informations[seed]
        for width in WIDTHS:
            information[:], neg_gradient[:], scores[seed], least = 0.0, 0.0, 0.0, GATE
            for a in range(SIZE):
                information[a, a] = prior[a]
            neg_gradient[2], neg_gradient[3] = -prior[2] * state[2], -prior[3] * state[3]
            rotation, shift = _turn(state), (state[0], state[1], rise)
            for k in range(len(pairs)):
                chi2 = _rows(pairs[k], shift, rotation, sigma, rows) / width
                fits[seed, k] = chi2 < GATE
                if chi2 < least:
                    least, chosen[:] = chi2, rows
                is_last = k + 1 == len(pairs) or pairs[k + 1].segment != pairs[k].segment
                if least < GATE and is_last:
                    _add(chosen, 1 / (1 + least / 2) / width, information, neg_gradient)
                    scores[seed], least = scores[seed] + 1 - least / GATE, GATE
            state += np.linalg.solve(information, neg_gradient)
    return informations, scores, fits


@kernel
def _add(rows: Array, weight: float, information: Array, neg_gradient: Array) -> None:
    for end in range(2):
        for a in range(SIZE):
            neg_gradient[a] -= weight * rows[end, a] * rows[end, SIZE]
            for b in range(SIZE):
                information[a, b] += weight * rows[end, a] * rows[end, b]


@kernel
def _rows(pair: np.record, shift: Triple, rotation: Rotation, sigma: float, rows: Array) -> float:
    """Fill `rows` with each endpoint's whitened Jacobian and residual. Returns the chi-square."""
    normal = rotated(rotation, pair.normal)
    for end in range(2):
        ray = plus(triple(pair.rays[end]), -pair.nearness[end], shift)
        beyond = dot(cross(unit(ray), rotated(rotation, pair.ends[1 - end])), normal)
        if (beyond if end else -beyond) > place_match.OVERLAP:
            return np.inf
        total_sigma = math.sqrt(
            sigma**2 * dot(ray, ray) + (pair.sigmas[end] * dot(normal, shift)) ** 2
        )
        lever = cross(normal, ray)
        rows[end, 0] = -pair.nearness[end] * normal[0] / total_sigma
        rows[end, 1] = -pair.nearness[end] * normal[1] / total_sigma
        for axis in range(3):
            rows[end, 2 + axis] = lever[axis] / total_sigma
        rows[end, SIZE] = dot(normal, ray) / total_sigma
    return rows[0, SIZE] ** 2 + rows[1, SIZE] ** 2
