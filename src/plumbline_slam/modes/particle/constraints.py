"""Rectilinear constraints: the paper's Algorithm 1, for one particle.

A line is held upright, or level along an axis of its group, for as long as its own measurements
agree. Every constraint is two linear equations in the landmark's state.
"""

import math

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry.triples import Triple, dot, triple
from plumbline_slam.kernels import kernel
from plumbline_slam.modes.particle.groups import is_believed, join, offset_from
from plumbline_slam.modes.particle.half_line import (
    LEAN,
    LEVEL,
    NEARNESS,
    NO_GROUP,
    NOT_JUDGED,
    OFF,
    SLOPE,
    UPRIGHT,
    absorb,
    covary,
    rewind,
)

OUT_OF_TRUE = math.radians(0.25)
DEPTH_DOUBT = 0.08
"""What a landmark's covariance lacks, as it takes the poses as known: radians of its plane, and a
share of its inverse depth."""
GATE = 9.0
"""Chi-square, of a line's direction against a constraint."""
MAX_SIGMA = math.radians(1.3)
MIN_HITS = 4
"""A line is judged once it gives its azimuth so well, and has been seen so often."""
JUDGING_PERIOD, LATER_VOTE = 6, 0.2
"""And again after so many sightings, by which its estimate is a fresh one; then it counts as this
share of a member."""
_UP = (0.0, 0.0, 1.0)


@kernel
def constrain(groups: np.record, line: np.record, draw: float, scratch: Array) -> None:
    """Rewind a landmark that was just measured, and hold it to what the evidence now supports.

    The backup has had every measurement, and a constraint is linear in the state. So to condition
    the backup is the same as to fix the direction first and replay the measurements since.
    """
    rewind(line)
    if _strain(line, _UP, _UP, scratch)[0] < GATE:
        _hold(line, _UP, UPRIGHT, scratch)
        return
    if line.group == NO_GROUP or line.hits < MIN_HITS:
        return
    azimuth, variance, strain = level_azimuth(line, scratch)
    is_new = line.group == NOT_JUDGED
    if (is_new or line.hits % JUDGING_PERIOD == 0) and variance < MAX_SIGMA**2:
        if strain < GATE:
            line.group = join(groups, azimuth, variance, 1.0 if is_new else LATER_VOTE, draw)
        elif is_new:
            line.group = NO_GROUP
    if line.group >= 0 and is_believed(groups, line.group):
        azimuth -= offset_from(groups, line.group, azimuth)
        way = math.cos(azimuth), math.sin(azimuth), 0.0
        if _strain(line, way, way, scratch)[0] < GATE:
            _hold(line, way, LEVEL, scratch)


@kernel
def level_azimuth(line: np.record, scratch: Array) -> tuple[float, float, float]:
    """Were the backup level: its azimuth, the variance of that, and the chi-square of being so."""
    normal, state = line.basis[2], line.free_state
    azimuth = math.atan2(normal[0], -normal[1])
    if abs(normal[2]) > math.cos(10 * OUT_OF_TRUE):
        way = state[NEARNESS] * line.basis[1] - state[SLOPE] * line.basis[0]
        azimuth = math.atan2(way[1], way[0])
    strain = information = 0.0
    for _ in range(2):
        cosine, sine = math.cos(azimuth), math.sin(azimuth)
        strain, pull, information = _strain(
            line, (cosine, sine, 0.0), (-sine, cosine, 0.0), scratch
        )
        information += 1e-9
        azimuth, strain = azimuth - pull / information, strain - pull**2 / information
    return azimuth, 1 / information, strain


@kernel
def _rows(line: np.record, way: Triple, rows: Array) -> float:
    """A line runs this way if `rows[:2] @ state` is what this gives, and zero."""
    rows[:2] = 0.0
    rows[0, OFF] = rows[1, NEARNESS] = dot(way, triple(line.basis[0]))
    rows[0, LEAN] = rows[1, SLOPE] = dot(way, triple(line.basis[1]))
    return dot(way, triple(line.basis[2]))


@kernel
def _misses(line: np.record, way: Triple, rows: Array) -> tuple[float, float]:
    value, state = _rows(line, way, rows), line.free_state
    return (
        rows[0, OFF] * state[OFF] + rows[0, LEAN] * state[LEAN] - value,
        rows[1, NEARNESS] * state[NEARNESS] + rows[1, SLOPE] * state[SLOPE],
    )


@kernel
def _strain(line: np.record, way: Triple, turn: Triple, rows: Array) -> Triple:
    """The backup's chi-square against a direction, with half its slope and curvature as that
    moves towards `turn`."""
    du, dv = _misses(line, turn, rows)
    u, v = _misses(line, way, rows)
    spread, state = line.free_covariance, line.free_state
    a = covary(spread, rows[0], rows[0]) + OUT_OF_TRUE**2 + line.slack**2
    b, c = covary(spread, rows[0], rows[1]), covary(spread, rows[1], rows[1])
    c += DEPTH_DOUBT**2 * (state[NEARNESS] ** 2 + state[SLOPE] ** 2)
    determinant = a * c - b * b
    return (
        (c * u * u - 2 * b * u * v + a * v * v) / determinant,
        (c * u * du - b * (u * dv + v * du) + a * v * dv) / determinant,
        (c * du * du - 2 * b * du * dv + a * dv * dv) / determinant,
    )


@kernel
def _hold(line: np.record, way: Triple, tie: int, scratch: Array) -> None:
    value, line.tie = _rows(line, way, scratch), tie
    absorb(line.state, line.covariance, scratch[0], value, 1e-14, scratch[3])
    absorb(line.state, line.covariance, scratch[1], 0.0, 1e-14, scratch[3])
