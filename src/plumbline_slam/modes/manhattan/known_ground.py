"""Choosing the nodes that only go over known ground again, so that the graph can let them go."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.spatial import KDTree

from plumbline_slam.arrays import Array, stretches
from plumbline_slam.graph.line_graph import LineGraph
from plumbline_slam.graph.line_tables import LOOP, NONE
from plumbline_slam.maps.repeats import LEVER

REACH = 0.35
"""Metres between two views of which one can stand for the other, with angles at `LEVER`."""
PASS_GAP = 40
"""Views that are so many keyframes apart are of different passes."""
MIN_OLD_LINES = 3
TIE_REACH = 10
"""A node is tied to an earlier pass if one within so many nodes saw so many lines of that."""
LIKE_SIGHTINGS = 0.5
"""A node that is not tied may be misplaced or show more, so it stays until two earlier passes have
its view, each with this share of its segments."""
MIN_STRETCH = 6
"""Fewer repeats in a row stay, since they join the new views round them."""
TIE_SIGMA = 0.005
"""Metres, of a tie that takes the place of many sightings."""


class Repeats(NamedTuple):
    nodes: Array
    """Rising."""
    anchors: Array
    """For each, an earlier node that stays, and stands for it."""
    ties: Array
    """LOOP records, which hold the nodes next to them to the earlier pass as the repeats did."""


def find_repeats(graph: LineGraph, ids: Array, first: int, stop: int) -> Repeats:
    """Among the nodes from `first` until `stop`. `ids` has each node's keyframe."""
    is_tied = np.zeros(len(ids), bool)
    is_tied[first:] = _are_tied(graph, ids, first)
    anchors = _anchors(graph.nodes.rows[:stop], ids, first, is_tied)
    ends = []
    for start, end in stretches(anchors != NONE).tolist():
        if end - start < MIN_STRETCH:
            anchors[start:end] = NONE
            continue
        if is_tied[start] and ids[start] == ids[start - 1] + 1:
            ends.append(sorted((anchors[start], start - 1)))
        if is_tied[end - 1]:
            ends.append([anchors[end - 1], end])
    ties, positions = np.zeros(len(ends), LOOP), graph.nodes.rows["pose"][:, :2]
    ties["nodes"], ties["sigma"] = np.reshape(ends, (-1, 2)), TIE_SIGMA
    ties["offset"] = np.diff(positions[ties["nodes"]], axis=1)[:, 0]
    nodes = np.flatnonzero(anchors != NONE)
    return Repeats(nodes, anchors[nodes], ties[ties["nodes"][:, 0] < ties["nodes"][:, 1]])


def _are_tied(graph: LineGraph, ids: Array, first: int) -> Array:
    """For each node from `first`."""
    sightings = graph.sightings.rows[graph.nodes.rows["start"][first] :]
    is_placed = sightings["line"] != NONE
    viewers, lines = sightings["node"][is_placed], sightings["line"][is_placed]
    is_old = ids[graph.lines.rows["born"][lines]] < ids[viewers] - PASS_GAP
    counts = np.bincount(viewers[is_old] - first, minlength=len(ids) - first)
    return maximum_filter1d(counts, 2 * TIE_REACH + 1) >= MIN_OLD_LINES


def _anchors(nodes: Array, ids: Array, first: int, is_tied: Array) -> Array:
    """For each node, the nearest that can stand for it, or NONE. Only those from `first` ask."""
    x, y, yaw = nodes["pose"][:, :3].T
    near = np.flatnonzero(
        (x > x[first:].min() - REACH)
        & (x < x[first:].max() + REACH)
        & (y > y[first:].min() - REACH)
        & (y < y[first:].max() + REACH)
    )
    views = np.column_stack(
        [x[near], y[near], LEVER * np.cos(yaw[near]), LEVER * np.sin(yaw[near])]
    )
    own = views[first - len(nodes) :]
    anchors, counts = np.full(len(nodes), NONE), nodes["stop"] - nodes["start"]
    for node, found in enumerate(
        KDTree(views).query_ball_point(own, REACH, return_sorted=True), first
    ):
        others = near[found]
        can_stand = (ids[others] < ids[node] - PASS_GAP) & (anchors[others] == NONE)
        if not is_tied[node]:
            can_stand &= counts[others] >= math.floor(LIKE_SIGHTINGS * counts[node])
        others = others[can_stand]
        if len(others) and (is_tied[node] or ids[others[-1]] - ids[others[0]] > PASS_GAP):
            gaps = np.linalg.norm(views[found][can_stand] - own[node - first], axis=1)
            anchors[node] = others[gaps.argmin()]
    return anchors
