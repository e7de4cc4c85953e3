"""Associating segments with line landmarks, and merging duplicate lines."""

import math

import numpy as np

from plumbline_slam.backend.line_tables import NONE, across, centre_of, middle_of, plane_of
from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry.triples import Triple, dot, plus, rotated, rotation_of, triple
from plumbline_slam.map.landmarks.line_matching import (
    COVARIANCE_MARGIN,
    GATE,
    chi_square,
    fit_shift,
    reach_of,
)

MAX_REACH = 2.0
"""Cap on a segment's extent along its line, in multiples of the line's distance."""
CLOSE_PIXELS = 1.0
NEAR_RATIO = 2.0
"""An observation bounds its line's extent if its residual is under `CLOSE_PIXELS`, and its range
under `NEAR_RATIO` times the least. From afar, a parallel line in front may be mismatched."""
SAME_LINE = 0.005
"""Sigma between two estimates of one line, besides their own, in metres."""
MAX_MERGE_DISTANCE = 0.1
"""Maximum distance between lines that are merged, in metres, whatever their covariances."""
CONSTRAINT_LINES = 5
CONSTRAINT_SIGMA = 0.015
"""Minimum number of lines, and maximum position sigma from them (metres), that constrain a keyframe
to the keyframes that created those lines."""
MIN_RETURNING = 3
MIN_RETURNING_SHARE = 0.5
"""Lines that left the view are matched again only if `MIN_RETURNING` segments fit such lines, and
`MIN_RETURNING_SHARE` of the segments with a candidate among them. One match may be chance."""


@kernel
def _span(
    node: np.record, seen: np.record, line: np.record, axis: Triple
) -> tuple[float, float, int, float, float]:
    """A segment's two ends along its line from the line's point, its polarity, its residual and the
    line's distance. Lengths are in metres."""
    rotation = rotation_of(node.pose[2], node.pose[3], node.pose[4])
    normal, outward, _ = plane_of(rotated(rotation, middle_of(seen)), axis)
    away = plus(triple(line.point), -1.0, centre_of(node))
    low, high, polarity = reach_of(rotation, seen, axis)
    low, high = max(low, min(high, 0.0) - MAX_REACH), min(high, max(low, 0.0) + MAX_REACH)
    distance, along = dot(outward, away), dot(axis, away)
    return (
        low * distance - along,
        high * distance - along,
        polarity,
        abs(dot(normal, away)),
        distance,
    )


@kernel
def seen_spans(nodes: Array, observations: Array, lines: Array, axes: Array) -> tuple[Array, Array]:
    """Each line's current span, and the number of observations that fit closely enough to count."""
    spans, counts = np.zeros((len(lines), 2)), np.zeros(len(lines), np.int64)
    found, nearest = np.full((len(observations), 3), np.nan), np.full(len(lines), np.inf)
    for i in range(len(observations)):
        seen, k = observations[i], observations[i].line
        if k == NONE:
            continue
        node = nodes[seen.node]
        low, high, _, residual, distance = _span(node, seen, lines[k], triple(axes[seen.axis]))
        if residual < CLOSE_PIXELS * node.pixel * distance:
            found[i, 0], found[i, 1], found[i, 2] = low, high, distance
            nearest[k] = min(nearest[k], distance)
    for i in range(len(observations)):
        k = observations[i].line
        if k != NONE and found[i, 2] < NEAR_RATIO * nearest[k]:
            spans[k, 0] = min(spans[k, 0], found[i, 0]) if counts[k] else found[i, 0]
            spans[k, 1] = max(spans[k, 1], found[i, 1]) if counts[k] else found[i, 1]
            counts[k] += 1
    return spans, counts


@kernel
def note_observation(
    nodes: Array, observations: Array, axes: Array, index: int, line: np.record, line_id: int
) -> None:
    seen, node = observations[index], nodes[observations[index].node]
    low, high, line.polarity, _, _ = _span(node, seen, line, triple(axes[seen.axis]))
    away = plus(triple(line.point), -1.0, centre_of(node))
    if line.count == 0:
        line.born, line.span[0], line.span[1] = seen.node, low, high
    line.span[0], line.span[1] = min(line.span[0], low), max(line.span[1], high)
    for k in range(0 if line.count == 0 else 1, 2):
        line.viewpoints[k, 0], line.viewpoints[k, 1] = -away[0], -away[1]
    line.patch[:] = seen.patch
    seen.line, seen.previous = line_id, line.latest
    line.latest, line.seen = index, seen.node
    line.count += 1


@kernel
def attach(
    nodes: Array, observations: Array, lines: Array, axes: Array, pairs: Array, recent: int
) -> tuple[int, int]:
    """Associate the last node's segments with lines. Lines seen since node `recent` are in view.

    Returns the number of matches, and the oldest node by which enough of the matched lines existed
    to localise the last node.
    """
    fits = np.array([chi_square(pairs[k], 0.0, 0.0) < GATE for k in range(len(pairs))])
    returns = np.array([lines[pairs[k].line].seen < recent for k in range(len(pairs))])
    returning = len(np.unique(pairs["observation"][fits & returns]))
    if returning < max(
        MIN_RETURNING, MIN_RETURNING_SHARE * len(np.unique(pairs["observation"][returns]))
    ):
        fits &= ~returns
    pairs, given, start = pairs[fits], 0, 0
    used = np.empty_like(pairs)
    for stop in range(1, len(pairs) + 1):
        if stop < len(pairs) and pairs[stop].observation == pairs[start].observation:
            continue
        chosen = _chosen(observations, lines, axes, pairs[start:stop])
        if chosen != NONE:
            note_observation(
                nodes, observations, axes, pairs[start].observation, lines[chosen], chosen
            )
            used[given] = pairs[start]
            used[given].line = chosen
            given += 1
        start = stop
    return given, _oldest_constraining_node(lines, used[:given], len(nodes) - 1)


@kernel
def _oldest_constraining_node(lines: Array, pairs: Array, newest: int) -> int:
    born = np.array([lines[pairs[k].line].born for k in range(len(pairs))])
    pairs = pairs[np.argsort(born)]
    for count in range(CONSTRAINT_LINES, len(pairs) + 1):
        if fit_shift(pairs[:count], pairs[:0])[2] < CONSTRAINT_SIGMA:
            return lines[pairs[count - 1].line].born
    return newest


@kernel
def _chosen(observations: Array, lines: Array, axes: Array, pairs: Array) -> int:
    """The best line for one segment, with its duplicates merged."""
    best, least = NONE, np.inf
    for k in range(len(pairs)):
        cost = (
            chi_square(pairs[k], 0.0, 0.0)
            + GATE * pairs[k].dissimilarity
            + np.log(pairs[k].variance)
        )
        if lines[pairs[k].line].axis != NONE and cost < least:
            best, least = pairs[k].line, cost
    for k in range(len(pairs)):
        other = pairs[k].line
        if (
            other != best
            and lines[other].axis != NONE
            and _coincide(lines[best], lines[other], axes)
        ):
            best, other = min(best, other), max(best, other)
            _merge(observations, lines, axes, best, other)
    return best


@kernel
def _coincide(first: np.record, second: np.record, axes: Array) -> bool:
    ways, apart = (
        across(triple(axes[first.axis])),
        plus(triple(first.point), -1.0, triple(second.point)),
    )
    u, v = dot(apart, ways[0]), dot(apart, ways[1])
    covariance = COVARIANCE_MARGIN * (first.covariance + second.covariance)
    a, b, c = covariance[0, 0] + SAME_LINE**2, covariance[0, 1], covariance[1, 1] + SAME_LINE**2
    return math.hypot(
        u, v
    ) < MAX_MERGE_DISTANCE and c * u * u - 2 * b * u * v + a * v * v < GATE * (a * c - b * b)


@kernel
def _merge(observations: Array, lines: Array, axes: Array, keeper: int, other: int) -> None:
    kept, gone = lines[keeper], lines[other]
    index = last = gone.latest
    while index != NONE:
        observations[index].line, last, index = keeper, index, observations[index].previous
    observations[last].previous, kept.latest = kept.latest, gone.latest
    along = dot(triple(axes[kept.axis]), plus(triple(gone.point), -1.0, triple(kept.point)))
    kept.span[0] = min(kept.span[0], gone.span[0] + along)
    kept.span[1] = max(kept.span[1], gone.span[1] + along)
    kept.born, kept.seen = min(kept.born, gone.born), max(kept.seen, gone.seen)
    kept.count, gone.axis = kept.count + gone.count, NONE
