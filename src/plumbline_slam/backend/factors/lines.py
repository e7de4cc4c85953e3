"""The residuals of a graph of floor poses and lines, as rows for `chain_solver`.

Its landmarks are, in order: the odometry's yaw offset, each Manhattan frame's azimuth, a meeting
point for each loop, and the lines.
"""

import math

import numpy as np

from plumbline_slam.backend.chain_solver import NONE, cauchy_root
from plumbline_slam.backend.line_tables import across, centre_of, middle_of
from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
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

SLANT = 0
"""Landmark index of the yaw offset: the angle from the level frame's x to the driving direction."""
BEARING_PIXELS = 0.3
EDGE_SIGMA = 0.001
"""The two terms of the sigma of a segment's midpoint against its line: in pixels, and in metres."""
FAR = 2.0
"""Distance in metres at which an observation has a quarter of the weight. A far edge blurs into its
neighbours, and that error is correlated across keyframes, so it does not average out."""
MIN_DISTANCE = 0.05
"""Lower bound on the distance from a camera to a line, in metres."""
ROBUST_WIDTH = 2.0
"""Residual, in sigmas, at which the robust weight is one half."""
MIN_HELD_SIGMA = 0.003
"""Minimum sigma in metres of a line's prior from before the window, whose poses are correlated."""


@kernel
def _start(row: np.record, pose: int, mark: int, residual: float) -> None:
    row.pose, row.mark, row.residual = pose, mark, residual


@kernel
def motion_rows(
    nodes: Array,
    first: int,
    scale: float,
    slant: float,
    noise: float,
    frees_yaw_offset: bool,
    rows: Array,
) -> int:
    """Write odometry and tilt rows of the nodes from `first` into zeroed `rows`; return the
    count."""
    count = 0
    for k in range(first, len(nodes)):
        node = nodes[k]
        for a in range(2):
            _start(
                rows[count], k - first, NONE, (node.pose[3 + a] - node.tilt[a]) / node.tilt_sigma
            )
            rows[count].by_pose[3 + a] = 1 / node.tilt_sigma
            count += 1
        before, residuals = nodes[max(k - 1, 0)].pose, np.zeros(3)
        cosine, sine = math.cos(before[2] + slant), math.sin(before[2] + slant)
        x, y = scale * node.step[0], scale * node.step[1]
        x, y = cosine * x - sine * y, sine * x + cosine * y
        residuals[0], residuals[1] = node.pose[0] - before[0] - x, node.pose[1] - before[1] - y
        residuals[2] = (node.pose[2] - before[2] - node.step[2] + math.pi) % (2 * math.pi) - math.pi
        for a in range(3):
            row, sigma = rows[count], node.step_sigmas[a // 2]
            if a == 2:
                root = cauchy_root((residuals[2] / sigma) ** 2, ROBUST_WIDTH) / sigma
            else:
                # Huber weight: only odometry constrains the scale, so it must never be switched
                # off.
                sigma *= noise
                root = (
                    1
                    / sigma
                    / math.sqrt(
                        max(math.hypot(residuals[0], residuals[1]) / sigma / ROBUST_WIDTH, 1.0)
                    )
                )
            _start(
                row, k - first, SLANT if frees_yaw_offset and a < 2 else NONE, root * residuals[a]
            )
            by_turn = (root * y, -root * x, 0.0)[a]
            row.by_pose[a], row.is_step, row.by_mark[0] = root, k > first, by_turn
            row.by_previous[2] = by_turn
            row.by_previous[a] = -root
            count += 1
    return count


@kernel
def direction_rows(
    nodes: Array,
    observations: Array,
    axes: Array,
    first: int,
    noise: float,
    firm_frames: int,
    needs_line: bool,
    rows: Array,
) -> int:
    """Rows that align each segment with its axis; with `needs_line`, only segments of landmarks.

    The first `firm_frames` Manhattan frames keep their azimuths.
    """
    count = 0
    for k in range(first, len(nodes)):
        rotation = rotation_of(nodes[k].pose[2], nodes[k].pose[3], nodes[k].pose[4])
        for i in range(nodes[k].start, nodes[k].stop):
            observation, row = observations[i], rows[count]
            if needs_line and observation.line == NONE:
                continue
            normal, axis = rotated(rotation, observation.normal), triple(axes[observation.axis])
            residual, sigma = dot(normal, axis), noise * observation.sigma
            root = cauchy_root((residual / sigma) ** 2, ROBUST_WIDTH) / sigma
            frame = (observation.axis + 1) // 2
            _start(row, k - first, frame if frame > firm_frames else NONE, root * residual)
            jacobian = by_angles(rotation, normal, axis)
            for a in range(3):
                row.by_pose[2 + a] = root * jacobian[a]
            row.by_mark[0] = -root * jacobian[0]
            count += 1
    return count


@kernel
def bearing_of(
    node: np.record, rotation: Rotation, observation: np.record, point: Triple, axis: Triple
) -> tuple[float, float, Triple, Triple]:
    """The bearing residual (rad) of a segment's midpoint against a line, and the line's distance.

    Also returns the residual's Jacobians by the line's point and by the node's three angles.
    """
    ray = rotated(rotation, middle_of(observation))
    normal = cross(axis, plus(point, -1.0, centre_of(node)))
    distance = max(math.sqrt(dot(normal, normal)), MIN_DISTANCE)
    normal = plus((0.0, 0.0, 0.0), 1 / distance, normal)
    residual = dot(ray, normal)
    by_point = plus((0.0, 0.0, 0.0), 1 / distance, cross(plus(ray, -residual, normal), axis))
    return residual, distance, by_point, by_angles(rotation, ray, normal)


@kernel
def _bearing_root(
    node: np.record, residual: float, distance: float, noise: float, width: float
) -> float:
    """Square root of an observation's weight."""
    sigma = noise * math.hypot(BEARING_PIXELS * node.pixel, EDGE_SIGMA / distance)
    return cauchy_root((residual / sigma) ** 2, width) / sigma / (1 + (distance / FAR) ** 2)


@kernel
def bearing_rows(
    nodes: Array,
    observations: Array,
    lines: Array,
    axes: Array,
    first: int,
    marks: Array,
    noise: float,
    width: float,
    rows: Array,
) -> int:
    """Rows that put each segment's midpoint on its line. `marks` has each line's landmark index."""
    count = 0
    for k in range(first, len(nodes)):
        node = nodes[k]
        rotation = rotation_of(node.pose[2], node.pose[3], node.pose[4])
        for i in range(node.start, node.stop):
            observation, row = observations[i], rows[count]
            if observation.line == NONE:
                continue
            axis, point = triple(axes[observation.axis]), triple(lines[observation.line].point)
            residual, distance, by_point, jacobian = bearing_of(
                node, rotation, observation, point, axis
            )
            root = _bearing_root(node, residual, distance, noise, width)
            _start(row, k - first, marks[observation.line], root * residual)
            for a in range(2):
                row.by_pose[a] = -root * by_point[a]
                row.by_mark[a] = root * dot(by_point, across(axis)[a])
            for a in range(3):
                row.by_pose[2 + a] = root * jacobian[a]
            count += 1
    return count


@kernel
def held_rows(lines: Array, axes: Array, free: Array, marks: Array, rows: Array) -> int:
    """Prior rows on the `free` lines, from the observations before the window."""
    for place in range(len(free)):
        line = lines[free[place]]
        a, b, c = line.held[0, 0], line.held[0, 1], line.held[1, 1]
        angle, half_gap = 0.5 * math.atan2(2 * b, a - c), math.hypot((a - c) / 2, b)
        directions, away = (
            across(triple(axes[line.axis])),
            plus(triple(line.point), -1.0, triple(line.anchor)),
        )
        for k in range(2):
            information = max((a + c) / 2 + (1 - 2 * k) * half_gap, 1e-9)
            root = 1 / math.sqrt(1 / information + MIN_HELD_SIGMA**2)
            u, v = (
                root * math.cos(angle + k * math.pi / 2),
                root * math.sin(angle + k * math.pi / 2),
            )
            row = rows[2 * place + k]
            _start(
                row,
                NONE,
                marks[free[place]],
                u * dot(away, directions[0]) + v * dot(away, directions[1]),
            )
            row.by_mark[0], row.by_mark[1] = u, v
    return 2 * len(free)


@kernel
def loop_rows(nodes: Array, loops: Array, first: int, first_mark: int, rows: Array) -> int:
    """Loop rows. Both ends observe one virtual landmark, so the pose block stays tridiagonal."""
    for place in range(len(loops)):
        loop = loops[place]
        residuals = nodes[loop.nodes[1]].pose[:2] - nodes[loop.nodes[0]].pose[:2] - loop.offset
        root = (
            math.sqrt(2.0)
            * cauchy_root((residuals**2).sum() / loop.sigma**2, ROBUST_WIDTH)
            / loop.sigma
        )
        for end in range(2):
            for a in range(2):
                row, pose = rows[4 * place + 2 * end + a], max(loop.nodes[end] - first, NONE)
                _start(row, pose, first_mark + place, root * end * residuals[a])
                row.by_pose[a], row.by_mark[a] = root, -root
    return 4 * len(loops)


@kernel
def hold(
    nodes: Array,
    observations: Array,
    lines: Array,
    axes: Array,
    free: Array,
    held_until: int,
    first: int,
    noise: float,
) -> None:
    """Fold the observations before node `first` into their lines' priors, `held` and `anchor`.

    A line with a prior already includes those before node `held_until`. One without is skipped
    until it is among the `free`, so the work does not grow with the map.
    """
    for k in range(held_until, first):
        for i in range(nodes[k].start, nodes[k].stop):
            if observations[i].line != NONE and lines[observations[i].line].held[0, 0] > 0:
                _fold(nodes[k], observations[i], lines[observations[i].line], axes, noise)
    for place in range(len(free) if first else 0):
        line = lines[free[place]]
        i = line.latest if line.held[0, 0] == 0 else NONE
        while i != NONE:
            observation = observations[i]
            if observation.node < first and i < nodes[observation.node].stop:
                _fold(nodes[observation.node], observation, line, axes, noise)
            i = observation.previous


@kernel
def _fold(
    node: np.record, observation: np.record, line: np.record, axes: Array, noise: float
) -> None:
    rotation = rotation_of(node.pose[2], node.pose[3], node.pose[4])
    axis, point = triple(axes[line.axis]), triple(line.point)
    residual, distance, by_point, _ = bearing_of(node, rotation, observation, point, axis)
    directions, held = across(axis), line.held
    weight = _bearing_root(node, residual, distance, noise, ROBUST_WIDTH) ** 2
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
