"""An axis-aligned line seen from a floor pose: the segment's midpoint lies on it."""

import math
from dataclasses import dataclass

import numpy as np

from plumbline_slam.backend.factor import Factor, Linearisation, Values
from plumbline_slam.backend.line_tables import across, middle_of
from plumbline_slam.backend.variables import (
    LINE_SHIFT,
    NONE,
    TILTED_POSE,
)
from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry.gauss_newton import cauchy_weight
from plumbline_slam.geometry.triples import (
    Rotation,
    Triple,
    by_angles,
    cross,
    dot,
    plus,
    rotated,
    rotation_of,
    triple,
)

BEARING_PIXELS = 0.3
EDGE_SIGMA = 0.001
"""The two terms of the sigma of a segment's midpoint against its line: in pixels, and in metres."""
FAR = 2.0
"""Distance in metres at which an observation has a quarter of the weight. A far edge blurs into its
neighbours, and that error is correlated across keyframes, so it does not average out."""
MIN_DISTANCE = 0.05
"""Lower bound on the distance from a camera to a line, in metres."""


@dataclass(frozen=True)
class LineBearingFactor(Factor):
    nodes: Array
    """NODE records of the first floor poses, with their ranges of `observations`."""
    observations: Array
    lines: Array
    axes: Array
    shift_of_line: Array
    """Each line's index among the line shifts."""
    noise: float
    """Multiplier of the sigmas."""
    robust_width: float

    def linearise(self, values: Values) -> Linearisation:
        tables = self.nodes, self.observations, self.lines, self.axes, self.shift_of_line
        residuals, jacobians, indices, weights = _terms(
            values["floor_poses"], values["line_shifts"], *tables, self.noise, self.robust_width
        )
        return Linearisation(residuals, jacobians, (TILTED_POSE, LINE_SHIFT), indices, weights)


@kernel
def _terms(
    poses: Array,
    shifts: Array,
    nodes: Array,
    observations: Array,
    lines: Array,
    axes: Array,
    shift_of_line: Array,
    noise: float,
    width: float,
) -> tuple[Array, Array, Array, Array]:
    most, n = nodes[-1].stop - nodes[0].start, 0
    residuals, jacobians = np.empty((most, 1)), np.empty((most, 1, 7))
    indices, weights = np.empty((most, 2), np.int64), np.empty((most, 1))
    for k in range(len(nodes)):
        centre, sigma = (poses[k, 0], poses[k, 1], nodes[k].height), pixel_sigma(nodes[k], noise)
        rotation = rotation_of(poses[k, 2], poses[k, 3], poses[k, 4])
        for i in range(nodes[k].start, nodes[k].stop):
            seen = observations[i]
            if seen.line == NONE:
                continue
            own, axis = shift_of_line[seen.line], triple(axes[seen.axis])
            u, v = across(axis)
            point = plus(plus(triple(lines[seen.line].point), shifts[own, 0], u), shifts[own, 1], v)
            error, distance, by_point, by_turn = bearing_of(centre, rotation, seen, point, axis)
            by_line = dot(by_point, u), dot(by_point, v)
            for a, value in enumerate((-by_point[0], -by_point[1], *by_turn, *by_line)):
                jacobians[n, 0, a] = value / sigma
            residuals[n, 0], indices[n, 0], indices[n, 1] = error / sigma, k, own
            weights[n, 0] = sigma**2 * bearing_weight(nodes[k], error, distance, noise, width)
            n += 1
    return residuals[:n], jacobians[:n], indices[:n], weights[:n]


@kernel
def bearing_of(
    centre: Triple, rotation: Rotation, observation: np.record, point: Triple, axis: Triple
) -> tuple[float, float, Triple, Triple]:
    """The bearing residual (rad) of a segment's midpoint against a line, and the line's distance.

    Also returns the residual's Jacobians by the line's point and by the camera's three angles.
    """
    ray = rotated(rotation, middle_of(observation))
    normal = cross(axis, plus(point, -1.0, centre))
    distance = max(math.sqrt(dot(normal, normal)), MIN_DISTANCE)
    normal = plus((0.0, 0.0, 0.0), 1 / distance, normal)
    residual = dot(ray, normal)
    by_point = plus((0.0, 0.0, 0.0), 1 / distance, cross(plus(ray, -residual, normal), axis))
    return residual, distance, by_point, by_angles(rotation, ray, normal)


@kernel
def pixel_sigma(node: np.record, noise: float) -> float:
    """The sigma of a bearing from the image's noise alone, in radians."""
    return float(noise * BEARING_PIXELS * node.pixel)


@kernel
def bearing_weight(
    node: np.record, error: float, distance: float, noise: float, width: float
) -> float:
    """The robust information of a bearing, in 1/rad²."""
    variance = pixel_sigma(node, noise) ** 2 + (noise * EDGE_SIGMA / distance) ** 2
    return cauchy_weight(error**2 / variance, width) / variance / (1 + (distance / FAR) ** 2) ** 2
