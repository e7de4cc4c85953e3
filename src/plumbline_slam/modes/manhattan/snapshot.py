"""The map as users see it, from what mapping holds."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from plumbline_slam.backend.line_graph import LineGraph
from plumbline_slam.backend.line_tables import NONE, columns_of
from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.image.global_descriptor import CROPS, WORDS
from plumbline_slam.geometry import se3
from plumbline_slam.map.grid.ray_grid import (
    RayGridSettings,
)
from plumbline_slam.map.landmarks.lines import seen_spans
from plumbline_slam.map.selection import Selection
from plumbline_slam.map.slam_map import Map
from plumbline_slam.modes.manhattan.keyframe_register import KeyframeRegister
from plumbline_slam.vehicle.snapshot import KeyframeRecord, VehiclePath, thin_keyframes, vehicle_map

MIN_OBSERVATIONS = 5
MAX_SIGMA = 0.04
"""A line is shown once it has this many observations and at most this sigma in metres."""


def make_snapshot(
    graph: LineGraph,
    records: Sequence[KeyframeRecord],
    register: KeyframeRegister,
    loops: Array,
    settings: RayGridSettings,
    is_brief: bool,
) -> Map:
    """The map has a row for every keyframe, pruned or not, and `loops` index those rows."""
    nodes = register.nodes_by_id(graph.nodes.rows)
    arrays = {}
    if not is_brief:
        arrays = columns_of(node=nodes, loop=loops) | _measurements(graph, records, register)
    return vehicle_map(
        "manhattan",
        _path(nodes, records, register),
        lines=_line_ends(graph),
        loops=loops["nodes"].copy(),
        azimuths=graph.azimuths,
        grid=settings,
        arrays=arrays,
    )


def _path(
    nodes: Array, records: Sequence[KeyframeRecord], register: KeyframeRegister
) -> VehiclePath:
    """Heights and tilts are estimated, and a pruned keyframe has its replacement's mounting."""
    poses, owners = nodes["pose"], register.entries["node"]
    own = VehiclePath.of(records, poses[register.ids, :3])
    mountings = own.ground_from_camera[owners]
    turns = Rotation.from_euler("ZYX", poses[:, 2:]).as_matrix() if records else np.empty((0, 3, 3))
    positions = np.column_stack([poses[:, :2], nodes["height"]])
    cameras = se3.compose(turns @ mountings[:, :3, :3], positions)
    stamps, bases = register.entries["stamp"].copy(), own.bases[owners]
    return VehiclePath(stamps, poses[:, :3], cameras, mountings, bases, own.rays, register.ids)


def _line_ends(graph: LineGraph) -> Array:
    lines = graph.lines.rows
    spans, counts = seen_spans(graph.nodes.rows, graph.observations.rows, lines, graph.axes)
    ends = lines["point"][:, None] + spans[..., None] * graph.axes[lines["axis"], None]
    is_known = np.trace(lines["covariance"], axis1=1, axis2=2) < MAX_SIGMA**2
    return ends[(lines["axis"] != NONE) & (counts >= MIN_OBSERVATIONS) & is_known]


def _measurements(
    graph: LineGraph, records: Sequence[KeyframeRecord], register: KeyframeRegister
) -> dict[str, Array]:
    descriptors = np.array([record.descriptor for record in records], np.uint64)
    arrays = {
        "azimuths": graph.azimuths,
        "odometry_calibration": np.array([graph.scale, graph.yaw_offset]),
        "gists": descriptors.reshape(-1, len(CROPS), WORDS)[register.entries["node"]],
        **columns_of(sighting=graph.observations.rows, line=graph.lines.rows),
    }
    for name in ("sighting_node", "line_born", "line_seen"):
        arrays[name][:] = register.ids[arrays[name]]
    return arrays


def thin(selection: Selection) -> None:
    keyframes, line_count = selection.keyframes, len(selection.arrays["line_axis"])
    thin_keyframes(selection, "gists")
    observations = selection.keep_owned("sighting_node", "sighting_*")
    selection.keep_named("sighting_line", line_count, "line_*")
    selection.recount(observations, "node_start", "node_stop")
    selection.renumber(observations, "sighting_previous", "line_latest")
    selection.renumber(keyframes, "line_born", "line_seen")
