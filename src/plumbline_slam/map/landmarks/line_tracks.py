"""Segments with no landmark yet: tracked across keyframes until they can be triangulated."""

import math

import numpy as np

from plumbline_slam.backend.line_tables import LINE, NONE, across, centre_of, middle_of, plane_of
from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.lines.patches import dissimilarity
from plumbline_slam.geometry.triples import Triple, dot, plus, rotated, rotation_of, triple
from plumbline_slam.map.landmarks.line_matching import GATE, SPAN_MARGIN, ray_sigma, reach_of
from plumbline_slam.map.landmarks.lines import note_observation

PATIENCE = 3
"""Number of keyframes for which a track waits for its next segment."""
MAX_LENGTH = 20
"""Number of a track's latest segments that give its depth."""
INVERSE_DEPTH_PRIOR = (0.6, 0.7)
"""Prior mean and sigma of a line's inverse depth, in 1/m."""
MIN_INVERSE_DEPTH = 0.05
MIN_OBSERVATIONS = 3
MIN_CERTAINTY = 6.0
"""Minimum ratio of inverse depth to its sigma for a track to become a landmark."""
MAX_CHI2 = 2.0
"""Maximum mean chi-square of such a track."""
APPEARANCE_WEIGHT = 6.0
"""Weight of patch dissimilarity (0 to 1) in the matching cost, in units of chi-square."""


@kernel
def _view(nodes: Array, seen: np.record, axes: Array) -> tuple[Triple, Triple, Triple, float]:
    """Camera centre, interpretation plane's normal, direction to the line, and angular sigma."""
    node = nodes[seen.node]
    ray = rotated(rotation_of(node.pose[2], node.pose[3], node.pose[4]), middle_of(seen))
    normal, outward, sine = plane_of(ray, triple(axes[seen.axis]))
    return centre_of(node), normal, outward, ray_sigma(node) / sine


@kernel
def _inverse_depth(
    nodes: Array, observations: Array, axes: Array, last: int
) -> tuple[float, float, float, int]:
    """A track's inverse depth from its last camera, its variance, mean chi-square and length."""
    centre, _, outward, _ = _view(nodes, observations[last], axes)
    information = 1 / INVERSE_DEPTH_PRIOR[1] ** 2
    gradient, squares = (
        information * INVERSE_DEPTH_PRIOR[0],
        information * INVERSE_DEPTH_PRIOR[0] ** 2,
    )
    index, length = observations[last].previous, 1
    while index != NONE and length < MAX_LENGTH:
        other, normal, _, sigma = _view(nodes, observations[index], axes)
        slope, residual = dot(normal, plus(centre, -1.0, other)), -dot(normal, outward)
        weight = 0.5 / sigma**2
        information, gradient = (
            information + weight * slope**2,
            gradient + weight * slope * residual,
        )
        index, length, squares = (
            observations[index].previous,
            length + 1,
            squares + weight * residual**2,
        )
    return (
        gradient / information,
        1 / information,
        (squares - gradient**2 / information) / length,
        length,
    )


@kernel
def follow_tracks(nodes: Array, observations: Array, axes: Array) -> None:
    """Append the last node's unmatched segments to the tracks that they continue."""
    node = nodes[-1]
    start = nodes[max(len(nodes) - 1 - PATIENCE, 0)].start
    costs = np.full((node.start - start, node.stop - node.start), np.inf)
    for old in range(start, node.start):
        if observations[old].line == NONE and not observations[old].is_followed:
            _weigh(nodes, observations, axes, old, costs[old - start])
    while costs.size and costs.min() < np.inf:
        row, column = divmod(costs.argmin(), costs.shape[1])
        observations[node.start + column].previous, observations[start + row].is_followed = (
            start + row,
            1,
        )
        costs[row], costs[:, column] = np.inf, np.inf


@kernel
def _weigh(nodes: Array, observations: Array, axes: Array, old: int, costs: Array) -> None:
    """Write to `costs` the cost of continuing track `old` with each segment of the last node."""
    last, node, then = observations[old], nodes[-1], nodes[observations[old].node]
    axis, rotation = triple(axes[last.axis]), rotation_of(node.pose[2], node.pose[3], node.pose[4])
    centre, _, outward, sigma = _view(nodes, last, axes)
    low, high, polarity = reach_of(
        rotation_of(then.pose[2], then.pose[3], then.pose[4]), last, axis
    )
    mean, variance, _, _ = _inverse_depth(nodes, observations, axes, old)
    back = plus(centre, -1.0, centre_of(node))
    for column in range(len(costs)):
        seen = observations[node.start + column]
        if seen.line != NONE or seen.axis != last.axis:
            continue
        normal, new_outward, _ = plane_of(rotated(rotation, middle_of(seen)), axis)
        slope = dot(normal, back)
        residual, residual_variance = (
            dot(normal, outward) + mean * slope,
            2 * sigma**2 + slope**2 * variance,
        )
        inverse_depth = mean - variance * slope * residual / residual_variance
        posterior_sigma = math.sqrt(variance * 2 * sigma**2 / residual_variance)
        if (
            residual**2 > GATE * residual_variance
            or inverse_depth < -posterior_sigma
            or dot(outward, new_outward) < 0
        ):
            continue
        # In units of the line's distance from the earlier camera.
        inverse_depth, along = max(inverse_depth, 0.0), dot(axis, back)
        distance = dot(new_outward, plus(outward, inverse_depth, back))
        new_low, new_high, new_polarity = reach_of(rotation, seen, axis)
        gap = max(
            low + inverse_depth * along - distance * new_high,
            distance * new_low - high - inverse_depth * along,
        )
        if new_polarity == polarity and gap < SPAN_MARGIN + posterior_sigma * abs(along):
            patch_distance = dissimilarity(seen.patch, last.patch)
            if patch_distance < 1:
                costs[column] = (
                    residual**2 / residual_variance
                    + APPEARANCE_WEIGHT * patch_distance
                    + seen.node
                    - last.node
                )


@kernel
def triangulated_lines(nodes: Array, observations: Array, axes: Array, first_id: int) -> Array:
    """New line landmarks, from the last node's tracks whose depth has converged."""
    lines, count = np.zeros(nodes[-1].stop - nodes[-1].start, LINE), 0
    for last in range(nodes[-1].start, nodes[-1].stop):
        if observations[last].line != NONE or observations[last].previous == NONE:
            continue
        mean, variance, chi2, length = _inverse_depth(nodes, observations, axes, last)
        if chi2 > MAX_CHI2:
            observations[last].previous = NONE
        elif length >= MIN_OBSERVATIONS and mean > max(
            MIN_CERTAINTY * math.sqrt(variance), MIN_INVERSE_DEPTH
        ):
            track = np.full(length, last)
            for k in range(1, length):
                track[k] = observations[track[k - 1]].previous
            _triangulate(nodes, observations, axes, track, 1 / mean, lines[count])
            for index in track[::-1]:
                note_observation(nodes, observations, axes, index, lines[count], first_id + count)
            count += 1
    return lines[:count]


@kernel
def _triangulate(
    nodes: Array, observations: Array, axes: Array, track: Array, distance: float, line: np.record
) -> None:
    """By linear least squares: the line lies in each segment's plane, at about `distance`."""
    seen, node = observations[track[0]], nodes[observations[track[0]].node]
    axis = triple(axes[seen.axis])
    centre, _, outward, _ = _view(nodes, seen, axes)
    low, high, _ = reach_of(rotation_of(node.pose[2], node.pose[3], node.pose[4]), seen, axis)
    point, ways = (
        plus(plus(centre, distance, outward), distance * (low + high) / 2, axis),
        across(axis),
    )
    a = b = c = gradient_u = gradient_v = 0.0
    for index in track:
        centre, normal, outward, sigma = _view(nodes, observations[index], axes)
        away = plus(point, -1.0, centre)
        weight, residual = 1 / (sigma * dot(outward, away)) ** 2, dot(normal, away)
        u, v = dot(normal, ways[0]), dot(normal, ways[1])
        a, b, c = a + weight * u * u, b + weight * u * v, c + weight * v * v
        gradient_u, gradient_v = (
            gradient_u - weight * u * residual,
            gradient_v - weight * v * residual,
        )
    determinant = a * c - b * b
    point = plus(point, (c * gradient_u - b * gradient_v) / determinant, ways[0])
    point = plus(point, (a * gradient_v - b * gradient_u) / determinant, ways[1])
    line.axis, line.latest = seen.axis, NONE
    line.point[0], line.point[1], line.point[2] = point
    line.covariance[0, 0], line.covariance[1, 1] = c / determinant, a / determinant
    line.covariance[0, 1] = line.covariance[1, 0] = -b / determinant
