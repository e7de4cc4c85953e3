"""The map as users see it, from what mapping holds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from plumbline_slam.backend.line_graph import LineGraph
from plumbline_slam.backend.line_tables import NONE, columns_of
from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.image.global_descriptor import CROPS, WORDS
from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.map.grid.ray_grid import RayGridSettings, Rays, build_ray_grid, stored_rays
from plumbline_slam.map.landmarks.lines import seen_spans
from plumbline_slam.map.selection import Selection
from plumbline_slam.map.slam_map import NO_PLANES, Map
from plumbline_slam.modes.manhattan.keyframe_register import KeyframeRegister
from plumbline_slam.modes.manhattan.messages import LineKeyframe
from plumbline_slam.structure.global_frame import with_perpendiculars

MIN_SIGHTINGS = 5
MAX_SIGMA = 0.04
"""A line is shown once it has this many observations and at most this sigma in metres."""


@dataclass
class Kept:
    """What mapping keeps of a keyframe, besides its node and its observations."""

    ground_from_camera: Array
    base: Array
    gist: Array
    rays: Rays
    variance: float
    """Variance of x and of y added by the step to this keyframe, in m²."""
    drift: float
    """That variance accumulated since the first keyframe."""
    tied_to: int
    """Id of the oldest covisible keyframe."""
    slip_variance: float
    """Variance for the longest forward slip that may have gone undetected up to this keyframe."""

    @staticmethod
    def of(
        keyframe: LineKeyframe, variance: float, drift: float, tied_to: int, slip_variance: float
    ) -> "Kept":
        mounting = keyframe.ground_from_camera, keyframe.base
        return Kept(
            *mounting, keyframe.gist, keyframe.rays, variance, drift, tied_to, slip_variance
        )


def make_snapshot(
    graph: LineGraph,
    kept: Sequence[Kept],
    roll: KeyframeRegister,
    loops: Array,
    settings: RayGridSettings,
    is_brief: bool,
) -> Map:
    """The map has a row for every keyframe, pruned or not, and `loops` index those rows."""
    nodes, lines, owners = (
        roll.nodes_by_id(graph.nodes.rows),
        graph.lines.rows,
        roll.entries["node"],
    )
    poses = nodes["pose"]
    mounted = np.array([each.ground_from_camera for each in kept]).reshape(-1, 4, 4)[owners]
    turns = Rotation.from_euler("ZYX", poses[:, 2:]).as_matrix() if kept else np.empty((0, 3, 3))
    cameras = se3.compose(
        turns @ mounted[:, :3, :3], np.column_stack([poses[:, :2], nodes["height"]])
    )
    bases = np.array([each.base for each in kept]).reshape(-1, 2)[owners]
    driven = poses[:, :2] + se2.turned(bases, poses[:, 2])
    is_known = np.trace(lines["covariance"], axis1=1, axis2=2) < MAX_SIGMA**2
    spans, counts = seen_spans(graph.nodes.rows, graph.observations.rows, lines, graph.axes)
    shown = (lines["axis"] != NONE) & (counts >= MIN_SIGHTINGS) & is_known
    ends = lines["point"][:, None] + spans[..., None] * graph.axes[lines["axis"], None]
    rays = [each.rays for each in kept]
    measurements = {"ground_from_camera": mounted, "bases": bases}
    if not is_brief:
        measurements |= columns_of(node=nodes, loop=loops) | _measurements(graph, kept, roll)
    return Map(
        mode="manhattan",
        is_level=True,
        floor_height=0.0,
        keyframes=Trajectory(roll.entries["stamp"].copy(), cameras),
        loops=loops["nodes"].copy(),
        wall_angles=with_perpendiculars(graph.azimuths) % math.pi,
        planes=NO_PLANES,
        lines=ends[shown],
        points=np.empty((0, 3), np.float32),
        point_shades=np.empty(0, np.uint8),
        grid=build_ray_grid(poses[roll.ids, :3], rays, driven, settings),
        mode_arrays={} if is_brief else measurements,
    )


def _measurements(
    graph: LineGraph, kept: Sequence[Kept], roll: KeyframeRegister
) -> dict[str, Array]:
    gists = np.array([each.gist for each in kept], np.uint64).reshape(-1, len(CROPS), WORDS)
    arrays = {
        "azimuths": graph.azimuths,
        "odometry_calibration": np.array([graph.scale, graph.slant]),
        "gists": gists[roll.entries["node"]],
        **stored_rays([each.rays for each in kept]),
        **columns_of(sighting=graph.observations.rows, line=graph.lines.rows),
    }
    for name in ("sighting_node", "line_born", "line_seen"):
        arrays[name][:] = roll.ids[arrays[name]]
    counts = np.zeros(len(roll), np.int64)
    counts[roll.ids] = arrays["ray_counts"]
    return arrays | {"ray_counts": counts}


def thin(selection: Selection) -> None:
    keyframes, line_count = selection.keyframes, len(selection.arrays["line_axis"])
    selection.keep(keyframes, "node_*", "ground_from_camera", "bases", "gists")
    selection.keep_counted("ray_counts", "ray_*")
    observations = selection.keep_owned("sighting_node", "sighting_*")
    selection.keep_named("sighting_line", line_count, "line_*")
    selection.recount(observations, "node_start", "node_stop")
    selection.renumber(observations, "sighting_previous", "line_latest")
    selection.renumber(keyframes, "line_born", "line_seen")
