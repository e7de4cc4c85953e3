"""Fitting a frame's position, heading and tilt to the half-lines of one stored keyframe.

All is along the map's axes, and positions count from the keyframe's camera.
"""

import math
from typing import NamedTuple

import numpy as np

from plumbline_slam.arrays import Array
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
from plumbline_slam.kernels import kernel
from plumbline_slam.pipeline import place_match
from plumbline_slam.pipeline.particle_messages import HalfLines
from plumbline_slam.vision.patches import SIDE

SIZE = 5
"""x, y, and the turns about x, y and z."""
RAY_SIGMA = math.radians(0.05)
RAY_PIXELS = 0.5
"""The two parts of a ray's error."""
WIDTHS = (100.0, 30.0, 10.0, 3.0, 1.0, 1.0)
"""The multiples of the variances in each round."""
GATE = 9.0
"""Chi-square."""
LOOSE = 0.5
"""Metres and radians. This prior keeps a direction that no pair shows from moving."""
SEEDS = 6
"""So many of the best cells are refined."""
MIN_PIXELS = 15.0
"""A line should be seen if so much of it lies in the image."""
SAMPLES = np.linspace(0.0, 1.0, 9)[:, None, None]
"""The places along a line at which that is tried."""


class Seen(NamedTuple):
    """A frame's segments."""

    camera: Camera
    ends: Array
    """Nx2x3 unit rays in the optical frame."""
    patches: Array
    tilt_sigma: float
    """Of the pitch and the roll that the frame is taken to have."""


class ViewFit(NamedTuple):
    rotation: Array
    """Of the optical frame."""
    shift: Array
    covariance: Array
    """SIZExSIZE."""
    score: float
    """About how many segments fit."""
    rival: float
    """The same, for the best distinct pose."""
    found: float
    """The share of the lines which should be seen that were."""
    explained: float
    """The share of the segments' length that lies on those."""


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
    prior = np.array([LOOSE, LOOSE, seen.tilt_sigma, seen.tilt_sigma, LOOSE]) ** -2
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
    """So that no frame waits for them."""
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
    """Moves each state. Gives its information, its score, and which pairs fit it."""
    informations, scores = np.zeros((len(states), SIZE, SIZE)), np.zeros(len(states))
    fits = np.zeros((len(states), len(pairs)), np.bool_)
    rows, chosen, pull = np.empty((2, SIZE + 1)), np.empty((2, SIZE + 1)), np.empty(SIZE)
    for seed in range(len(states)):
        state, information = states[seed], informations[seed]
        for width in WIDTHS:
            information[:], pull[:], scores[seed], least = 0.0, 0.0, 0.0, GATE
            for a in range(SIZE):
                information[a, a] = prior[a]
            pull[2], pull[3] = -prior[2] * state[2], -prior[3] * state[3]
            rotation, shift = _turn(state), (state[0], state[1], rise)
            for k in range(len(pairs)):
                misfit = _rows(pairs[k], shift, rotation, sigma, rows) / width
                fits[seed, k] = misfit < GATE
                if misfit < least:
                    least, chosen[:] = misfit, rows
                is_last = k + 1 == len(pairs) or pairs[k + 1].segment != pairs[k].segment
                if least < GATE and is_last:
                    _add(chosen, 1 / (1 + least / 2) / width, information, pull)
                    scores[seed], least = scores[seed] + 1 - least / GATE, GATE
            state += np.linalg.solve(information, pull)
    return informations, scores, fits


@kernel
def _add(rows: Array, weight: float, information: Array, pull: Array) -> None:
    for end in range(2):
        for a in range(SIZE):
            pull[a] -= weight * rows[end, a] * rows[end, SIZE]
            for b in range(SIZE):
                information[a, b] += weight * rows[end, a] * rows[end, b]


@kernel
def _rows(pair: np.record, shift: Triple, rotation: Rotation, sigma: float, rows: Array) -> float:
    """For each end of the line: its miss's derivatives and then its miss, in sigmas. Gives the
    chi-square."""
    normal = rotated(rotation, pair.normal)
    for end in range(2):
        ray = plus(triple(pair.rays[end]), -pair.nearness[end], shift)
        beyond = dot(cross(unit(ray), rotated(rotation, pair.ends[1 - end])), normal)
        if (beyond if end else -beyond) > place_match.OVERLAP:
            return np.inf
        spread = math.sqrt(sigma**2 * dot(ray, ray) + (pair.sigmas[end] * dot(normal, shift)) ** 2)
        lever = cross(normal, ray)
        rows[end, 0] = -pair.nearness[end] * normal[0] / spread
        rows[end, 1] = -pair.nearness[end] * normal[1] / spread
        for axis in range(3):
            rows[end, 2 + axis] = lever[axis] / spread
        rows[end, SIZE] = dot(normal, ray) / spread
    return rows[0, SIZE] ** 2 + rows[1, SIZE] ** 2
