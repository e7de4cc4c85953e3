"""Removing nodes from a line graph, with their observations and the lines that only they saw."""

import numpy as np

from plumbline_slam.backend.line_graph import LineGraph
from plumbline_slam.backend.line_tables import NONE
from plumbline_slam.core.arrays import Array, stretches
from plumbline_slam.geometry import se2

MIN_OBSERVATIONS = 3
"""A line that is left with fewer observations is removed too."""


def remove_nodes(graph: LineGraph, stays: Array) -> None:
    """Remove nodes without moving the rest. The mask `stays` must include the first and last."""
    _bridge(graph, stays)
    nodes, observations, loops = graph.nodes.rows, graph.observations.rows, graph.loops.rows
    observation_stays = stays[observations["node"]]
    line_stays = _recount(graph, observation_stays)
    _skip_lost(graph, observation_stays)
    lines = graph.lines.rows
    before = np.append(0, observation_stays.cumsum())
    nodes["start"], nodes["stop"] = before[nodes["start"]], before[nodes["stop"]]
    # A removed node maps to the last kept node before it.
    node_ids = stays.cumsum() - 1
    loop_stays = stays[loops["nodes"]].all(axis=1)
    for column in (observations["node"], lines["born"], lines["seen"], loops["nodes"]):
        column[:] = node_ids[column]
    _renumber(observation_stays, observations["previous"], lines["latest"])
    _renumber(line_stays, observations["line"])
    graph.nodes.keep(stays)
    graph.observations.keep(observation_stays)
    graph.lines.keep(line_stays)
    graph.loops.keep(loop_stays)
    graph.release()


def _bridge(graph: LineGraph, stays: Array) -> None:
    """Replace the steps through each removed run by one step, taken from the current poses."""
    nodes = graph.nodes.rows
    for start, stop in stretches(~stays).tolist():
        (x, y, yaw), after = nodes["pose"][start - 1, :3].tolist(), nodes[stop]
        ahead, left, _ = se2.between(
            (x, y, yaw + graph.yaw_offset), tuple(after["pose"][:3].tolist())
        )
        after["step"] = ahead / graph.scale, left / graph.scale, se2.wrapped(after["pose"][2] - yaw)
        after["step_sigmas"] = np.linalg.norm(nodes["step_sigmas"][start : stop + 1], axis=0)
        after["slip"] = 0.0


def _recount(graph: LineGraph, observation_stays: Array) -> Array:
    """Update each line's count and first node from the kept observations; return the kept lines."""
    observations, lines = graph.observations.rows, graph.lines.rows
    is_touched = np.zeros(len(lines) + 1, bool)
    is_touched[observations["line"][~observation_stays]], is_touched[NONE] = True, False
    left = np.flatnonzero(observation_stays & is_touched[observations["line"]])
    ids, firsts, counts = np.unique(
        observations["line"][left], return_index=True, return_counts=True
    )
    lines["count"][is_touched[:-1]] = 0
    lines["count"][ids], lines["born"][ids] = counts, observations["node"][left[firsts]]
    return (lines["axis"] != NONE) & (lines["count"] >= MIN_OBSERVATIONS)


def _skip_lost(graph: LineGraph, observation_stays: Array) -> None:
    """Relink each line's chain of observations past the removed ones."""
    previous, goes = graph.observations.rows["previous"], np.append(~observation_stays, False)
    for pointers in (previous, graph.lines.rows["latest"]):
        broken = np.flatnonzero(goes[pointers])
        while len(broken):
            pointers[broken] = previous[pointers[broken]]
            broken = broken[goes[pointers[broken]]]


def _renumber(stays: Array, *columns: Array) -> None:
    numbers = np.append(np.where(stays, stays.cumsum() - 1, NONE), NONE)
    for column in columns:
        column[:] = numbers[column]
