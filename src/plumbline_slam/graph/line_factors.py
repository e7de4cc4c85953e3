"""The residuals of a graph of floor poses and lines, as rows for `chain_solver`.

Its landmarks are, in order: the odometry's slant, each Manhattan frame's azimuth, a meeting point
for each loop, and the lines.
"""

import math

import numpy as np

from plumbline_slam.arrays import Array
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
from plumbline_slam.graph.chain_solver import NONE, cauchy_root
from plumbline_slam.graph.line_tables import across, centre_of, middle_of
from plumbline_slam.kernels import kernel

SLANT = 0
"""The landmark for the angle between the way that the robot drives and its level frame's x."""
BEARING_PIXELS = 0.3
EDGE_WANDER = 0.001
"""Pixels and metres by which a segment's middle misses its line."""
FAR = 2.0
"""Metres at which a sighting counts a quarter. A far edge blurs into its neighbours, and that error
is much the same in keyframe after keyframe, so their number does not average it away."""
MIN_DISTANCE = 0.05
"""Metres from a camera to a line, at the least."""
ROBUST_WIDTH = 2.0
"""Sigmas at which a residual has half its weight."""
MIN_HELD_SIGMA = 0.003
"""Metres. The sightings before the window hold a line no firmer, as their poses err together."""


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
    frees_slant: bool,
    rows: Array,
) -> int:
    """Odometry and tilt of the nodes from `first`, into zeroed `rows`. Gives their number."""
    count = 0
    for k in range(first, len(nodes)):
        node = nodes[k]
        for a in range(2):
            _start(
                rows[count], k - first, NONE, (node.pose[3 + a] - node.tilt[a]) / node.tilt_sigma
            )
            rows[count].by_pose[3 + a] = 1 / node.tilt_sigma
            count += 1
        before, misses = nodes[max(k - 1, 0)].pose, np.zeros(3)
        cosine, sine = math.cos(before[2] + slant), math.sin(before[2] + slant)
        x, y = scale * node.step[0], scale * node.step[1]
        x, y = cosine * x - sine * y, sine * x + cosine * y
        misses[0], misses[1] = node.pose[0] - before[0] - x, node.pose[1] - before[1] - y
        misses[2] = (node.pose[2] - before[2] - node.step[2] + math.pi) % (2 * math.pi) - math.pi
        for a in range(3):
            row, sigma = rows[count], node.step_sigmas[a // 2]
            if a == 2:
                root = cauchy_root((misses[2] / sigma) ** 2, ROBUST_WIDTH) / sigma
            else:
                # Huber's weight: only odometry holds the scale, so it must never let go.
                sigma *= noise
                root = (
                    1
                    / sigma
                    / math.sqrt(max(math.hypot(misses[0], misses[1]) / sigma / ROBUST_WIDTH, 1.0))
                )
            _start(row, k - first, SLANT if frees_slant and a < 2 else NONE, root * misses[a])
            by_turn = (root * y, -root * x, 0.0)[a]
            row.by_pose[a], row.is_step, row.by_mark[0] = root, k > first, by_turn
            row.by_previous[2] = by_turn
            row.by_previous[a] = -root
            count += 1
    return count


@kernel
def direction_rows(
    nodes: Array,
    sightings: Array,
    axes: Array,
    first: int,
    noise: float,
    firm_frames: int,
    needs_line: bool,
    rows: Array,
) -> int:
    """Each segment points along its axis. With `needs_line`, only the segments of landmarks.

    The first `firm_frames` Manhattan frames keep their azimuths.
    """
    count = 0
    for k in range(first, len(nodes)):
        rotation = rotation_of(nodes[k].pose[2], nodes[k].pose[3], nodes[k].pose[4])
        for i in range(nodes[k].start, nodes[k].stop):
            seen, row = sightings[i], rows[count]
            if needs_line and seen.line == NONE:
                continue
            normal, axis = rotated(rotation, seen.normal), triple(axes[seen.axis])
            miss, sigma = dot(normal, axis), noise * seen.sigma
            root = cauchy_root((miss / sigma) ** 2, ROBUST_WIDTH) / sigma
            frame = (seen.axis + 1) // 2
            _start(row, k - first, frame if frame > firm_frames else NONE, root * miss)
            slopes = by_angles(rotation, normal, axis)
            for a in range(3):
                row.by_pose[2 + a] = root * slopes[a]
            row.by_mark[0] = -root * slopes[0]
            count += 1
    return count


@kernel
def bearing_of(
    node: np.record, rotation: Rotation, seen: np.record, point: Triple, axis: Triple
) -> tuple[float, float, Triple, Triple]:
    """The angle from a segment's middle to a line, and the line's distance; then the angle's
    derivatives by the line's point and by the node's three angles."""
    ray = rotated(rotation, middle_of(seen))
    normal = cross(axis, plus(point, -1.0, centre_of(node)))
    distance = max(math.sqrt(dot(normal, normal)), MIN_DISTANCE)
    normal = plus((0.0, 0.0, 0.0), 1 / distance, normal)
    miss = dot(ray, normal)
    by_point = plus((0.0, 0.0, 0.0), 1 / distance, cross(plus(ray, -miss, normal), axis))
    return miss, distance, by_point, by_angles(rotation, ray, normal)


@kernel
def _bearing_root(
    node: np.record, miss: float, distance: float, noise: float, width: float
) -> float:
    """The root of a sighting's weight."""
    sigma = noise * math.hypot(BEARING_PIXELS * node.pixel, EDGE_WANDER / distance)
    return cauchy_root((miss / sigma) ** 2, width) / sigma / (1 + (distance / FAR) ** 2)


@kernel
def bearing_rows(
    nodes: Array,
    sightings: Array,
    lines: Array,
    axes: Array,
    first: int,
    marks: Array,
    noise: float,
    width: float,
    rows: Array,
) -> int:
    """Each segment's middle lies on its line. `marks` has each line's place among the landmarks."""
    count = 0
    for k in range(first, len(nodes)):
        node = nodes[k]
        rotation = rotation_of(node.pose[2], node.pose[3], node.pose[4])
        for i in range(node.start, node.stop):
            seen, row = sightings[i], rows[count]
            if seen.line == NONE:
                continue
            axis, point = triple(axes[seen.axis]), triple(lines[seen.line].point)
            miss, distance, by_point, slopes = bearing_of(node, rotation, seen, point, axis)
            root = _bearing_root(node, miss, distance, noise, width)
            _start(row, k - first, marks[seen.line], root * miss)
            for a in range(2):
                row.by_pose[a] = -root * by_point[a]
                row.by_mark[a] = root * dot(by_point, across(axis)[a])
            for a in range(3):
                row.by_pose[2 + a] = root * slopes[a]
            count += 1
    return count


@kernel
def held_rows(lines: Array, axes: Array, free: Array, marks: Array, rows: Array) -> int:
    """What the sightings before the window say of the `free` lines."""
    for place in range(len(free)):
        line = lines[free[place]]
        a, b, c = line.held[0, 0], line.held[0, 1], line.held[1, 1]
        angle, half_gap = 0.5 * math.atan2(2 * b, a - c), math.hypot((a - c) / 2, b)
        ways, away = (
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
            _start(row, NONE, marks[free[place]], u * dot(away, ways[0]) + v * dot(away, ways[1]))
            row.by_mark[0], row.by_mark[1] = u, v
    return 2 * len(free)


@kernel
def loop_rows(nodes: Array, loops: Array, first: int, first_mark: int, rows: Array) -> int:
    """Both ends of a loop see one point, so that the chain's own matrix stays tridiagonal."""
    for place in range(len(loops)):
        loop = loops[place]
        misses = nodes[loop.nodes[1]].pose[:2] - nodes[loop.nodes[0]].pose[:2] - loop.offset
        root = (
            math.sqrt(2.0)
            * cauchy_root((misses**2).sum() / loop.sigma**2, ROBUST_WIDTH)
            / loop.sigma
        )
        for end in range(2):
            for a in range(2):
                row, pose = rows[4 * place + 2 * end + a], max(loop.nodes[end] - first, NONE)
                _start(row, pose, first_mark + place, root * end * misses[a])
                row.by_pose[a], row.by_mark[a] = root, -root
    return 4 * len(loops)


@kernel
def hold(
    nodes: Array,
    sightings: Array,
    lines: Array,
    axes: Array,
    free: Array,
    held_until: int,
    first: int,
    noise: float,
) -> None:
    """Fold the sightings before node `first` into their lines' `held` and `anchor`.

    A line with a `held` has those before node `held_until` already. One without is left until it
    is among the `free`, so the work does not grow with the map.
    """
    for k in range(held_until, first):
        for i in range(nodes[k].start, nodes[k].stop):
            if sightings[i].line != NONE and lines[sightings[i].line].held[0, 0] > 0:
                _fold(nodes[k], sightings[i], lines[sightings[i].line], axes, noise)
    for place in range(len(free) if first else 0):
        line = lines[free[place]]
        i = line.latest if line.held[0, 0] == 0 else NONE
        while i != NONE:
            seen = sightings[i]
            if seen.node < first and i < nodes[seen.node].stop:
                _fold(nodes[seen.node], seen, line, axes, noise)
            i = seen.previous


@kernel
def _fold(node: np.record, seen: np.record, line: np.record, axes: Array, noise: float) -> None:
    rotation = rotation_of(node.pose[2], node.pose[3], node.pose[4])
    axis, point = triple(axes[line.axis]), triple(line.point)
    miss, distance, by_point, _ = bearing_of(node, rotation, seen, point, axis)
    ways, held = across(axis), line.held
    weight = _bearing_root(node, miss, distance, noise, ROBUST_WIDTH) ** 2
    if held[0, 0] == 0:
        held[0, 0] = held[1, 1] = 1 / distance**2
        line.anchor[:] = line.point
    u, v = dot(by_point, ways[0]), dot(by_point, ways[1])
    held[0, 0] += weight * u * u
    held[0, 1] += weight * u * v
    held[1, 1] += weight * v * v
    at_anchor = miss + dot(by_point, plus(triple(line.anchor), -1.0, point))
    factor = -weight * at_anchor / (held[0, 0] * held[1, 1] - held[0, 1] ** 2)
    for a in range(3):
        line.anchor[a] += factor * (held[1, 1] * u - held[0, 1] * v) * ways[0][a]
        line.anchor[a] += factor * (held[0, 0] * v - held[0, 1] * u) * ways[1][a]
