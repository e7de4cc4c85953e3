"""A new half-line from two views, by the scaled unscented transform (Julier)."""

import math

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry.triples import Triple, cross, dot, plus, rotated, triple, unit
from plumbline_slam.kernels import kernel
from plumbline_slam.modes.particle.half_line import (
    END,
    END_NOISE,
    LEAN,
    NEARNESS,
    NOT_JUDGED,
    OFF,
    SIZE,
    SLOPE,
    View,
    rewind,
)

BIRTH = np.dtype(
    [
        ("slot", "i8"),
        ("segment", "i8"),
        ("ends", "f8", (2, 3)),  # unit rays in the level frame, the half-line's own end first
        ("earlier", "f8", (2, 3)),  # the same in the view before
    ]
)
NEAREST = 0.7
PRIOR_NEARNESS, PRIOR_SIGMA = 1 / NEAREST / 4, 3 / NEAREST / 8
"""The prior on the inverse depth reaches to so many metres at two sigmas, and past infinity."""
SLOPE_SIGMA = 1.0
"""In 1/m. The slope is at most the inverse distance to the line's nearest point."""
FIRST_ODDS = 1.5
NOISES = 7
"""Two ends in each view, the end point along the line, and the two priors."""
UNSCENTED, LINEARISED = math.sqrt(3.0), 1e-3
"""How many sigmas out the sigma points lie. Close in, they only take derivatives."""
BETA = 2.0
"""The transform's weight on the mean's shift that is right for Gaussian noise."""


@kernel
def bear(
    line: np.record, birth: np.record, view: View, earlier: View, sigma: float, spread: float
) -> None:
    """Write the landmark. `sigma` is a ray's, and `spread` is UNSCENTED or LINEARISED."""
    end, other = rotated(view[0], birth.ends[0]), rotated(view[0], birth.ends[1])
    normal = unit(cross(end, other))
    way = cross(normal, end)
    for k in range(3):
        line.anchor[k] = view[1][k]
        line.basis[0, k], line.basis[1, k], line.basis[2, k] = end[k], way[k], normal[k]
    before = rotated(earlier[0], birth.earlier[0]), rotated(earlier[0], birth.earlier[1])
    baseline, far = plus(view[1], -1.0, earlier[1]), dot(other, way) / max(dot(other, end), 0.1)

    states, noise = np.empty((2 * NOISES + 1, SIZE)), np.zeros(NOISES)
    for point in range(len(states)):
        noise[:] = 0.0
        if point:
            noise[(point - 1) // 2] = spread if point % 2 else -spread
        _triangulate(line.basis, far, before, baseline, sigma, noise, states[point])
    _moments(states, spread, line.free_state, line.free_covariance)
    line.odds, line.hits, line.group, line.slack = FIRST_ODDS, 2, NOT_JUDGED, 1.0
    rewind(line)


@kernel
def _triangulate(
    basis: Array,
    far: float,
    before: tuple[Triple, Triple],
    baseline: Triple,
    sigma: float,
    noise: Array,
    state: Array,
) -> None:
    """The line in which the two views' planes meet, drawn to the prior as far as they coincide."""
    state[END], state[OFF] = END_NOISE * sigma * noise[0], sigma * noise[1]
    state[LEAN] = sigma * (noise[2] * math.sqrt(1 + far * far) - noise[1]) / far
    normal = unit(cross(before[0], before[1]))
    first, second = (
        plus(before[0], sigma * noise[3], normal),
        plus(before[1], sigma * noise[4], normal),
    )
    normal, off = unit(cross(first, second)), triple(basis[2])
    start, onward = (
        plus(triple(basis[0]), state[OFF], off),
        plus(triple(basis[1]), state[LEAN], off),
    )
    lever = dot(normal, baseline)
    a, b, c = 1 / PRIOR_SIGMA**2, 0.0, 1 / SLOPE_SIGMA**2
    pull, pull_slope = a * (PRIOR_NEARNESS + PRIOR_SIGMA * noise[5]), c * SLOPE_SIGMA * noise[6]
    for t in (0.0, far):
        weight, miss = lever / (2 * sigma**2 * (1 + t * t)), dot(normal, plus(start, t, onward))
        a, b, c = a + weight * lever, b + weight * lever * t, c + weight * lever * t * t
        pull, pull_slope = pull - weight * miss, pull_slope - weight * miss * t
    state[NEARNESS] = (c * pull - b * pull_slope) / (a * c - b * b)
    state[SLOPE] = (a * pull_slope - b * pull) / (a * c - b * b)


@kernel
def _moments(states: Array, spread: float, mean: Array, covariance: Array) -> None:
    """The first of `states` is the central sigma point's."""
    weight, is_unscented = 0.5 / spread**2, spread > LINEARISED
    shift = np.zeros(SIZE)
    covariance[:] = 0.0
    for point in range(1, len(states)):
        for i in range(SIZE):
            away = states[point, i] - states[0, i]
            shift[i] += weight * away * is_unscented
            for k in range(SIZE):
                covariance[i, k] += weight * away * (states[point, k] - states[0, k])
    # About the central point the paper's weights come to this, which stays positive definite.
    for i in range(SIZE):
        mean[i] = states[0, i] + shift[i]
        for k in range(SIZE):
            covariance[i, k] += (BETA - spread**2 / NOISES) * shift[i] * shift[k]
