"""Initialising a half-line from two views, by the scaled unscented transform (Julier).

Nguyen et al., Sec. 2.2.
"""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry.triples import Triple, cross, dot, plus, rotated, triple, unit
from plumbline_slam.modes.particle.half_line import (
    END,
    END_NOISE,
    INVERSE_DEPTH,
    LEAN,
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
PRIOR_INVERSE_DEPTH, PRIOR_SIGMA = 1 / NEAREST / 4, 3 / NEAREST / 8
"""Inverse depth prior: two sigmas span from `NEAREST` metres to past infinity (compare Nguyen et
al., eq. 27)."""
SLOPE_SIGMA = 1.0
"""Prior sigma of the slope in 1/m. The slope is at most the inverse distance to the line."""
INITIAL_LOG_ODDS = 1.5
NOISES = 7
"""Noise dimensions: two ends in each view, the end point along the line, and the two priors."""
UNSCENTED, LINEARISED = math.sqrt(3.0), 1e-3
"""Distance of the sigma points from the mean, in sigmas. The small one gives finite differences."""
BETA = 2.0
"""The unscented transform's beta (Nguyen et al., eq. 19); 2 is optimal for Gaussian noise."""


@kernel
def bear(
    line: np.record, birth: np.record, view: View, earlier: View, sigma: float, spread: float
) -> None:
    """Initialise the landmark. `sigma` is a ray's, and `spread` is UNSCENTED or LINEARISED."""
    end, other = rotated(view[0], birth.ends[0]), rotated(view[0], birth.ends[1])
    normal = unit(cross(end, other))
    direction = cross(normal, end)
    for k in range(3):
        line.anchor[k] = view[1][k]
        line.basis[0, k], line.basis[1, k], line.basis[2, k] = end[k], direction[k], normal[k]
    before = rotated(earlier[0], birth.earlier[0]), rotated(earlier[0], birth.earlier[1])
    baseline, far = (
        plus(view[1], -1.0, earlier[1]),
        dot(other, direction) / max(dot(other, end), 0.1),
    )

    states, noise = np.empty((2 * NOISES + 1, SIZE)), np.zeros(NOISES)
    for point in range(len(states)):
        noise[:] = 0.0
        if point:
            noise[(point - 1) // 2] = spread if point % 2 else -spread
        _triangulate(line.basis, far, before, baseline, sigma, noise, states[point])
    _moments(states, spread, line.free_state, line.free_covariance)
    line.odds, line.hits, line.group, line.slack = INITIAL_LOG_ODDS, 2, NOT_JUDGED, 1.0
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
    """Intersect the two views' planes (Nguyen et al., eqs. 8-13), regularised by the prior."""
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
    rhs, rhs_slope = a * (PRIOR_INVERSE_DEPTH + PRIOR_SIGMA * noise[5]), c * SLOPE_SIGMA * noise[6]
    for t in (0.0, far):
        weight, residual = lever / (2 * sigma**2 * (1 + t * t)), dot(normal, plus(start, t, onward))
        a, b, c = a + weight * lever, b + weight * lever * t, c + weight * lever * t * t
        rhs, rhs_slope = rhs - weight * residual, rhs_slope - weight * residual * t
    state[INVERSE_DEPTH] = (c * rhs - b * rhs_slope) / (a * c - b * b)
    state[SLOPE] = (a * rhs_slope - b * rhs) / (a * c - b * b)


@kernel
def _moments(states: Array, spread: float, mean: Array, covariance: Array) -> None:
    """Mean and covariance of the sigma points (Nguyen et al., eqs. 22-23), the central first."""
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
