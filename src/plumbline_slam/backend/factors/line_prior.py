"""A line's observations from before the window, summed into a prior on its position."""

import math
from dataclasses import dataclass

import numpy as np

from plumbline_slam.backend.factor import Factor, Linearisation, Values
from plumbline_slam.backend.factors.line_bearing import bearing_of, bearing_weight
from plumbline_slam.backend.line_tables import across, centre_of
from plumbline_slam.backend.variables import (
    LINE_SHIFT,
    NONE,
)
from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry.triples import (
    dot,
    plus,
    rotation_of,
    triple,
)

MIN_SIGMA = 0.003
"""Metres, added to the prior's sigma: the poses that it came from are correlated."""


@dataclass(frozen=True)
class LinePriorFactor(Factor):
    lines: Array
    axes: Array
    shifted: Array
    """The line of each line shift."""

    def linearise(self, values: Values) -> Linearisation:
        residuals, jacobians = _terms(values["line_shifts"], self.lines, self.axes, self.shifted)
        indices = np.arange(len(residuals))[:, None]
        return Linearisation(residuals, jacobians, (LINE_SHIFT,), indices)


@kernel
def _terms(shifts: Array, lines: Array, axes: Array, shifted: Array) -> tuple[Array, Array]:
    residuals, jacobians = np.empty((len(shifted), 2)), np.empty((len(shifted), 2, 2))
    for n in range(len(shifted)):
        line = lines[shifted[n]]
        away, (u, v) = (
            plus(triple(line.point), -1.0, triple(line.anchor)),
            across(triple(axes[line.axis])),
        )
        x, y = dot(away, u) + shifts[n, 0], dot(away, v) + shifts[n, 1]
        # One residual along each of the information's eigenvectors.
        a, b, c = line.held[0, 0], line.held[0, 1], line.held[1, 1]
        angle, half_gap = 0.5 * math.atan2(2 * b, a - c), math.hypot((a - c) / 2, b)
        cosine, sine = math.cos(angle), math.sin(angle)
        for k, (by_x, by_y) in enumerate(((cosine, sine), (-sine, cosine))):
            information = max((a + c) / 2 + (1 - 2 * k) * half_gap, 1e-9)
            root = 1 / math.sqrt(1 / information + MIN_SIGMA**2)
            residuals[n, k] = root * (by_x * x + by_y * y)
            jacobians[n, k, 0], jacobians[n, k, 1] = root * by_x, root * by_y
    return residuals, jacobians


@kernel
def fold_into_priors(
    nodes: Array,
    observations: Array,
    lines: Array,
    axes: Array,
    free: Array,
    held_until: int,
    first: int,
    noise: float,
    width: float,
) -> None:
    """Fold the observations before node `first` into their lines' priors, `held` and `anchor`.

    A line with a prior already includes those before node `held_until`. One without is skipped
    until it is among the `free`, so the work does not grow with the map.
    """
    for k in range(held_until, first):
        for i in range(nodes[k].start, nodes[k].stop):
            if observations[i].line != NONE and lines[observations[i].line].held[0, 0] > 0:
                _fold(nodes[k], observations[i], lines[observations[i].line], axes, noise, width)
    for place in range(len(free) if first else 0):
        line = lines[free[place]]
        i = line.latest if line.held[0, 0] == 0 else NONE
        while i != NONE:
            observation = observations[i]
            if observation.node < first and i < nodes[observation.node].stop:
                _fold(nodes[observation.node], observation, line, axes, noise, width)
            i = observation.previous


@kernel
def _fold(
    node: np.record,
    observation: np.record,
    line: np.record,
    axes: Array,
    noise: float,
    width: float,
) -> None:
    rotation = rotation_of(node.pose[2], node.pose[3], node.pose[4])
    axis, point = triple(axes[line.axis]), triple(line.point)
    residual, distance, by_point, _ = bearing_of(
        centre_of(node), rotation, observation, point, axis
    )
    directions, held = across(axis), line.held
    weight = bearing_weight(node, residual, distance, noise, width)
    if held[0, 0] == 0:
        held[0, 0] = held[1, 1] = 1 / distance**2
        line.anchor[:] = line.point
    u, v = dot(by_point, directions[0]), dot(by_point, directions[1])
    held[0, 0] += weight * u * u
    held[0, 1] += weight * u * v
    held[1, 1] += weight * v * v
    at_anchor = residual + dot(by_point, plus(triple(line.anchor), -1.0, point))
    factor = -weight * at_anchor / (held[0, 0] * held[1, 1] - held[0, 1] ** 2)
    for a in range(3):
        line.anchor[a] += factor * (held[1, 1] * u - held[0, 1] * v) * directions[0][a]
        line.anchor[a] += factor * (held[0, 0] * v - held[0, 1] * u) * directions[1][a]
