"""Segments whose line is not yet placed: followed from keyframe to keyframe until it can be."""

import math

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry.triples import Triple, dot, plus, rotated, rotation_of, triple
from plumbline_slam.graph.line_tables import LINE, NONE, across, centre_of, middle_of, plane_of
from plumbline_slam.kernels import kernel
from plumbline_slam.maps.line_landmarks import note_sighting
from plumbline_slam.maps.line_matching import GATE, SPAN_MARGIN, ray_sigma, reach_of
from plumbline_slam.vision.patches import unlikeness

PATIENCE = 3
"""Keyframes for which a track waits for its next segment."""
MAX_LENGTH = 20
"""So many of its latest segments give a track's depth."""
NEARNESS = (0.6, 0.7)
"""The mean and sigma of the inverse distance of a line, in 1/m, before it is measured."""
LEAST_NEARNESS = 0.05
MIN_SIGHTINGS = 3
MIN_CERTAINTY = 6.0
"""A track becomes a landmark when its inverse distance is so many sigmas."""
MAX_MISFIT = 2.0
"""And its mean chi-square is at most this."""
LOOK_WEIGHT = 6.0
"""The chi-square that the least alike patches add, when choosing between segments."""


@kernel
def _view(nodes: Array, seen: np.record, axes: Array) -> tuple[Triple, Triple, Triple, float]:
    """The camera's centre, the normal of the plane to the line, the way to it, and the sigma."""
    node = nodes[seen.node]
    ray = rotated(rotation_of(node.pose[2], node.pose[3], node.pose[4]), middle_of(seen))
    normal, outward, sine = plane_of(ray, triple(axes[seen.axis]))
    return centre_of(node), normal, outward, ray_sigma(node) / sine


@kernel
def _nearness(
    nodes: Array, sightings: Array, axes: Array, last: int
) -> tuple[float, float, float, int]:
    """A track's inverse distance from its last camera, its variance, mean chi-square and length."""
    centre, _, outward, _ = _view(nodes, sightings[last], axes)
    information = 1 / NEARNESS[1] ** 2
    pull, squares = information * NEARNESS[0], information * NEARNESS[0] ** 2
    index, length = sightings[last].previous, 1
    while index != NONE and length < MAX_LENGTH:
        other, normal, _, sigma = _view(nodes, sightings[index], axes)
        slope, miss = dot(normal, plus(centre, -1.0, other)), -dot(normal, outward)
        weight = 0.5 / sigma**2
        information, pull = information + weight * slope**2, pull + weight * slope * miss
        index, length, squares = sightings[index].previous, length + 1, squares + weight * miss**2
    return pull / information, 1 / information, (squares - pull**2 / information) / length, length


@kernel
def follow_tracks(nodes: Array, sightings: Array, axes: Array) -> None:
    """Join the last node's unplaced segments to the tracks that they continue."""
    node = nodes[-1]
    start = nodes[max(len(nodes) - 1 - PATIENCE, 0)].start
    costs = np.full((node.start - start, node.stop - node.start), np.inf)
    for old in range(start, node.start):
        if sightings[old].line == NONE and not sightings[old].is_followed:
            _weigh(nodes, sightings, axes, old, costs[old - start])
    while costs.size and costs.min() < np.inf:
        row, column = divmod(costs.argmin(), costs.shape[1])
        sightings[node.start + column].previous, sightings[start + row].is_followed = start + row, 1
        costs[row], costs[:, column] = np.inf, np.inf


@kernel
def _weigh(nodes: Array, sightings: Array, axes: Array, old: int, costs: Array) -> None:
    """Write how badly each of the last node's segments would continue a track."""
    last, node, then = sightings[old], nodes[-1], nodes[sightings[old].node]
    axis, rotation = triple(axes[last.axis]), rotation_of(node.pose[2], node.pose[3], node.pose[4])
    centre, _, outward, sigma = _view(nodes, last, axes)
    low, high, polarity = reach_of(
        rotation_of(then.pose[2], then.pose[3], then.pose[4]), last, axis
    )
    mean, variance, _, _ = _nearness(nodes, sightings, axes, old)
    back = plus(centre, -1.0, centre_of(node))
    for column in range(len(costs)):
        seen = sightings[node.start + column]
        if seen.line != NONE or seen.axis != last.axis:
            continue
        normal, new_outward, _ = plane_of(rotated(rotation, middle_of(seen)), axis)
        slope = dot(normal, back)
        miss, spread = dot(normal, outward) + mean * slope, 2 * sigma**2 + slope**2 * variance
        nearness = mean - variance * slope * miss / spread
        doubt = math.sqrt(variance * 2 * sigma**2 / spread)
        if miss**2 > GATE * spread or nearness < -doubt or dot(outward, new_outward) < 0:
            continue
        # In units of the line's distance from the earlier camera.
        nearness, along = max(nearness, 0.0), dot(axis, back)
        distance = dot(new_outward, plus(outward, nearness, back))
        new_low, new_high, new_polarity = reach_of(rotation, seen, axis)
        gap = max(
            low + nearness * along - distance * new_high,
            distance * new_low - high - nearness * along,
        )
        if new_polarity == polarity and gap < SPAN_MARGIN + doubt * abs(along):
            unlike = unlikeness(seen.patch, last.patch)
            if unlike < 1:
                costs[column] = miss**2 / spread + LOOK_WEIGHT * unlike + seen.node - last.node


@kernel
def ripe_lines(nodes: Array, sightings: Array, axes: Array, first_id: int) -> Array:
    """New lines, from the last node's tracks that now show their depth."""
    lines, count = np.zeros(nodes[-1].stop - nodes[-1].start, LINE), 0
    for last in range(nodes[-1].start, nodes[-1].stop):
        if sightings[last].line != NONE or sightings[last].previous == NONE:
            continue
        mean, variance, misfit, length = _nearness(nodes, sightings, axes, last)
        if misfit > MAX_MISFIT:
            sightings[last].previous = NONE
        elif length >= MIN_SIGHTINGS and mean > max(
            MIN_CERTAINTY * math.sqrt(variance), LEAST_NEARNESS
        ):
            track = np.full(length, last)
            for k in range(1, length):
                track[k] = sightings[track[k - 1]].previous
            _triangulate(nodes, sightings, axes, track, 1 / mean, lines[count])
            for index in track[::-1]:
                note_sighting(nodes, sightings, axes, index, lines[count], first_id + count)
            count += 1
    return lines[:count]


@kernel
def _triangulate(
    nodes: Array, sightings: Array, axes: Array, track: Array, distance: float, line: np.record
) -> None:
    """By linear least squares: the line lies in each segment's plane, at about `distance`."""
    seen, node = sightings[track[0]], nodes[sightings[track[0]].node]
    axis = triple(axes[seen.axis])
    centre, _, outward, _ = _view(nodes, seen, axes)
    low, high, _ = reach_of(rotation_of(node.pose[2], node.pose[3], node.pose[4]), seen, axis)
    point, ways = (
        plus(plus(centre, distance, outward), distance * (low + high) / 2, axis),
        across(axis),
    )
    a = b = c = pull_u = pull_v = 0.0
    for index in track:
        centre, normal, outward, sigma = _view(nodes, sightings[index], axes)
        away = plus(point, -1.0, centre)
        weight, miss = 1 / (sigma * dot(outward, away)) ** 2, dot(normal, away)
        u, v = dot(normal, ways[0]), dot(normal, ways[1])
        a, b, c = a + weight * u * u, b + weight * u * v, c + weight * v * v
        pull_u, pull_v = pull_u - weight * u * miss, pull_v - weight * v * miss
    determinant = a * c - b * b
    point = plus(point, (c * pull_u - b * pull_v) / determinant, ways[0])
    point = plus(point, (a * pull_v - b * pull_u) / determinant, ways[1])
    line.axis, line.latest = seen.axis, NONE
    line.point[0], line.point[1], line.point[2] = point
    line.covariance[0, 0], line.covariance[1, 1] = c / determinant, a / determinant
    line.covariance[0, 1] = line.covariance[1, 0] = -b / determinant
