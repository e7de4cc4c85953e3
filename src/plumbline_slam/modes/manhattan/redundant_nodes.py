"""Choosing redundant nodes, which only repeat known views, so that the graph can prune them."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.spatial import KDTree

from plumbline_slam.backend.line_graph import LineGraph
from plumbline_slam.backend.line_tables import LOOP, NONE
from plumbline_slam.core.arrays import Array, stretches
from plumbline_slam.map.repeats import LEVER

REACH = 0.35
"""Distance in metres within which one view can replace another; angles count at `LEVER` metres."""
PASS_GAP = 40
"""Number of keyframes between two views for them to be of different passes."""
MIN_OLD_LINES = 3
CONNECTION_REACH = 10
"""A node is connected to an earlier pass if a node within `CONNECTION_REACH` of it observed
`MIN_OLD_LINES` lines of that pass."""
LIKE_OBSERVATIONS = 0.5
"""An unconnected node may be misplaced or show more, so it stays until two earlier passes have its
view, each with this fraction of its number of segments."""
MIN_RUN = 6
"""Shorter runs of redundant nodes stay, since they join the new views round them."""
EDGE_SIGMA = 0.005
"""Sigma in metres of an edge that replaces the pruned observations."""


class Repeats(NamedTuple):
    nodes: Array
    """The redundant nodes, ascending."""
    replacements: Array
    """For each, the earlier kept node that replaces it."""
    edges: Array
    """LOOP records: edges that keep the neighbouring nodes connected to the earlier pass."""


def find_repeats(graph: LineGraph, ids: Array, first: int, stop: int) -> Repeats:
    """The redundant nodes from `first` until `stop`. `ids` has each node's keyframe."""
    is_connected = np.zeros(len(ids), bool)
    is_connected[first:] = _are_connected(graph, ids, first)
    replacements = _replacements(graph.nodes.rows[:stop], ids, first, is_connected)
    ends = []
    for start, end in stretches(replacements != NONE).tolist():
        if end - start < MIN_RUN:
            replacements[start:end] = NONE
            continue
        if is_connected[start] and ids[start] == ids[start - 1] + 1:
            ends.append(sorted((replacements[start], start - 1)))
        if is_connected[end - 1]:
            ends.append([replacements[end - 1], end])
    edges, positions = np.zeros(len(ends), LOOP), graph.nodes.rows["pose"][:, :2]
    edges["nodes"], edges["sigma"] = np.reshape(ends, (-1, 2)), EDGE_SIGMA
    edges["offset"] = np.diff(positions[edges["nodes"]], axis=1)[:, 0]
    nodes = np.flatnonzero(replacements != NONE)
    return Repeats(nodes, replacements[nodes], edges[edges["nodes"][:, 0] < edges["nodes"][:, 1]])


def _are_connected(graph: LineGraph, ids: Array, first: int) -> Array:
    """For each node from `first`, whether it is connected to an earlier pass."""
    observations = graph.observations.rows[graph.nodes.rows["start"][first] :]
    is_placed = observations["line"] != NONE
    viewers, lines = observations["node"][is_placed], observations["line"][is_placed]
    is_old = ids[graph.lines.rows["born"][lines]] < ids[viewers] - PASS_GAP
    counts = np.bincount(viewers[is_old] - first, minlength=len(ids) - first)
    return maximum_filter1d(counts, 2 * CONNECTION_REACH + 1) >= MIN_OLD_LINES


def _replacements(nodes: Array, ids: Array, first: int, is_connected: Array) -> Array:
    """For each node from `first`, the nearest node that can replace it; otherwise NONE."""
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
    replacements, counts = np.full(len(nodes), NONE), nodes["stop"] - nodes["start"]
    for node, found in enumerate(
        KDTree(views).query_ball_point(own, REACH, return_sorted=True), first
    ):
        others = near[found]
        can_stand = (ids[others] < ids[node] - PASS_GAP) & (replacements[others] == NONE)
        if not is_connected[node]:
            can_stand &= counts[others] >= math.floor(LIKE_OBSERVATIONS * counts[node])
        others = others[can_stand]
        if len(others) and (is_connected[node] or ids[others[-1]] - ids[others[0]] > PASS_GAP):
            gaps = np.linalg.norm(views[found][can_stand] - own[node - first], axis=1)
            replacements[node] = others[gaps.argmin()]
    return replacements
