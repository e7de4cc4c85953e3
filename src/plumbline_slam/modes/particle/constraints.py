"""Rectilinear constraints for one particle (Nguyen et al., Sec. 4, Algorithm 1).

A line is constrained to be vertical, or horizontal along an axis of its group, for as long as its
own measurements agree. Every constraint is two linear equations in the landmark's state.
"""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry.triples import Triple, dot, triple
from plumbline_slam.modes.particle.groups import is_accepted, join, offset_from
from plumbline_slam.modes.particle.half_line import (
    INVERSE_DEPTH,
    LEAN,
    LEVEL,
    NO_GROUP,
    NOT_JUDGED,
    OFF,
    SLOPE,
    UPRIGHT,
    covary,
    kalman_update,
    rewind,
)

PLANE_SIGMA = math.radians(0.25)
RELATIVE_DEPTH_SIGMA = 0.08
"""Sigmas added to a landmark's covariance, which takes the poses as known: of its plane in radians,
and of its inverse depth as a fraction."""
GATE = 9.0
"""Chi-square gate of a line's direction against a constraint."""
MAX_SIGMA = math.radians(1.3)
MIN_HITS = 4
"""Largest azimuth sigma and fewest observations with which a line is assigned to a group."""
JUDGING_PERIOD, LATER_VOTE = 6, 0.2
"""Number of observations after which a line is reassigned, its estimate being fresh by then, and
the weight of such a later vote."""
_UP = (0.0, 0.0, 1.0)


@kernel
def constrain(groups: np.record, line: np.record, draw: float, scratch: Array) -> None:
    """Rewind a landmark that was just measured, and apply the constraint that now fits.

    The backup has had every measurement, and a constraint is linear in the state. So conditioning
    the backup equals fixing the direction first and replaying the measurements (Nguyen et al.,
    Algorithm 1a, step 11).
    """
    rewind(line)
    if _chi2(line, _UP, _UP, scratch)[0] < GATE:
        _hold(line, _UP, UPRIGHT, scratch)
        return
    if line.group == NO_GROUP or line.hits < MIN_HITS:
        return
    azimuth, variance, chi2 = level_azimuth(line, scratch)
    is_new = line.group == NOT_JUDGED
    if (is_new or line.hits % JUDGING_PERIOD == 0) and variance < MAX_SIGMA**2:
        if chi2 < GATE:
            line.group = join(groups, azimuth, variance, 1.0 if is_new else LATER_VOTE, draw)
        elif is_new:
            line.group = NO_GROUP
    if line.group >= 0 and is_accepted(groups, line.group):
        azimuth -= offset_from(groups, line.group, azimuth)
        direction = math.cos(azimuth), math.sin(azimuth), 0.0
        if _chi2(line, direction, direction, scratch)[0] < GATE:
            _hold(line, direction, LEVEL, scratch)


@kernel
def level_azimuth(line: np.record, scratch: Array) -> tuple[float, float, float]:
    """Fit a horizontal direction to the backup: its azimuth, variance and chi-square."""
    normal, state = line.basis[2], line.free_state
    azimuth = math.atan2(normal[0], -normal[1])
    if abs(normal[2]) > math.cos(10 * PLANE_SIGMA):
        direction = state[INVERSE_DEPTH] * line.basis[1] - state[SLOPE] * line.basis[0]
        azimuth = math.atan2(direction[1], direction[0])
    chi2 = information = 0.0
    for _ in range(2):
        cosine, sine = math.cos(azimuth), math.sin(azimuth)
        chi2, gradient, information = _chi2(
            line, (cosine, sine, 0.0), (-sine, cosine, 0.0), scratch
        )
        information += 1e-9
        azimuth, chi2 = azimuth - gradient / information, chi2 - gradient**2 / information
    return azimuth, 1 / information, chi2


@kernel
def _rows(line: np.record, direction: Triple, rows: Array) -> float:
    """Write the constraint for a direction: `rows[:2] @ state` equals (the result, zero)."""
    rows[:2] = 0.0
    rows[0, OFF] = rows[1, INVERSE_DEPTH] = dot(direction, triple(line.basis[0]))
    rows[0, LEAN] = rows[1, SLOPE] = dot(direction, triple(line.basis[1]))
    return dot(direction, triple(line.basis[2]))


@kernel
def _residuals(line: np.record, direction: Triple, rows: Array) -> tuple[float, float]:
    value, state = _rows(line, direction, rows), line.free_state
    return (
        rows[0, OFF] * state[OFF] + rows[0, LEAN] * state[LEAN] - value,
        rows[1, INVERSE_DEPTH] * state[INVERSE_DEPTH] + rows[1, SLOPE] * state[SLOPE],
    )


@kernel
def _chi2(line: np.record, direction: Triple, turn: Triple, rows: Array) -> Triple:
    """The backup's chi-square against a direction, and half its first and second derivatives as the
    direction moves towards `turn`.
    """
    du, dv = _residuals(line, turn, rows)
    u, v = _residuals(line, direction, rows)
    covariance, state = line.free_covariance, line.free_state
    a = covary(covariance, rows[0], rows[0]) + PLANE_SIGMA**2 + line.slack**2
    b, c = covary(covariance, rows[0], rows[1]), covary(covariance, rows[1], rows[1])
    c += RELATIVE_DEPTH_SIGMA**2 * (state[INVERSE_DEPTH] ** 2 + state[SLOPE] ** 2)
    determinant = a * c - b * b
    return (
        (c * u * u - 2 * b * u * v + a * v * v) / determinant,
        (c * u * du - b * (u * dv + v * du) + a * v * dv) / determinant,
        (c * du * du - 2 * b * du * dv + a * dv * dv) / determinant,
    )


@kernel
def _hold(line: np.record, direction: Triple, constraint: int, scratch: Array) -> None:
    value, line.tie = _rows(line, direction, scratch), constraint
    kalman_update(line.state, line.covariance, scratch[0], value, 1e-14, scratch[3])
    kalman_update(line.state, line.covariance, scratch[1], 0.0, 1e-14, scratch[3])
