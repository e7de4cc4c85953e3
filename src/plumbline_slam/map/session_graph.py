"""The pose graph that joins a session to the map.

Its vertices are the session's keyframes at regular travel, and the map's keyframes beside them,
which are held fixed. Each place where the session was found in the map gives a loop edge.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from plumbline_slam.backend.edges import PoseEdges
from plumbline_slam.core.arrays import Array, rows_of
from plumbline_slam.geometry import se3
from plumbline_slam.map.repeats import view_points
from plumbline_slam.map.slam_map import Map

SPACING = 1.0
"""Travel between vertices; a radian counts as a metre. The fixes within it share their errors."""
DRIFT = np.repeat([0.02, math.radians(0.1)], 3)
"""Sigmas (m, rad) of a session's own relative poses after a metre of travel."""
MIN_FIXES = 3
"""Number of fixes at a vertex and its two neighbours that confirm a loop."""
MAX_TILT = math.radians(45.0)
"""A map from an early release may lie on its side and still claim to be level."""


@dataclass(frozen=True)
class Fixes:
    """Frames of a session that were found in the map."""

    keyframes: Array
    """Each one's reference keyframe, as a row of the session's."""
    session_from_camera: Array
    map_from_camera: Array
    covariances: Array
    """Nx6x6, about the map's axes."""


def bend_onto(slam_map: Map, session: Map, fixes: Fixes) -> tuple[Array, Array]:
    """Each keyframe's `map_from_session` (Kx4x4), and the ends of the loops into the map (Lx2).

    In a loop the map's keyframe comes first; each end is a row of its own map.
    """
    # Imported late, since a run with one session need not load g2o.
    from plumbline_slam.backend.pose_graph import optimise

    poses, stored = session.keyframes.poses, slam_map.keyframes.poses
    travel = np.cumsum(np.append(0.0, se3.sizes(se3.invert(poses[:-1]) @ poses[1:]).sum(axis=1)))
    _, keyframes, vertex_of = np.unique(travel // SPACING, return_index=True, return_inverse=True)
    vertices, found = poses[keyframes], _confirmed(np.bincount(vertex_of[fixes.keyframes]))

    groups = [rows_of(fixes, vertex_of[fixes.keyframes] == vertex) for vertex in found]
    motions = np.array([_mean_motion(group) for group in groups])
    is_level = slam_map.is_level and session.is_level and motions[0, 2, 2] > math.cos(MAX_TILT)
    if is_level:
        motions = np.array([_mean_motion(group, is_level) for group in groups])
    measured = motions @ vertices[found]
    nearest = KDTree(view_points(stored)).query(view_points(measured))[1]

    turns = np.array([se3.turned_axes(pose) for pose in se3.invert(measured)])
    covariances = (
        turns @ [group.covariances.mean(axis=0) for group in groups] @ turns.swapaxes(1, 2)
    )
    loops = PoseEdges(
        np.column_stack([len(vertices) + np.arange(len(found)), found]),
        se3.invert(stored[nearest]) @ measured,
        np.linalg.inv(covariances),
    )
    edges = _own_edges(vertices, travel[keyframes], vertex_of[session.loops])
    start = np.concatenate([motions[len(motions) // 2] @ vertices, stored[nearest]])
    solved = optimise(start, edges, loops, np.arange(len(start)) >= len(vertices))[: len(vertices)]

    at_vertices = solved @ se3.invert(vertices)
    corrections = _interpolated(at_vertices, travel[keyframes], poses, travel, is_level)
    return corrections, np.column_stack([nearest, keyframes[found]])


def _confirmed(counts: Array) -> Array:
    """The vertices that get a loop, from the number of fixes at each. At least one does."""
    around = np.convolve(counts, np.ones(3))[1:-1] * (counts > 0)
    return np.flatnonzero(around >= min(MIN_FIXES, around.max()))


def _mean_motion(fixes: Fixes, is_level: bool = False) -> Array:
    """The `map_from_session` that fits neighbouring fixes."""
    own, measured = fixes.session_from_camera, fixes.map_from_camera
    turn = (measured[:, :3, :3] @ own[:, :3, :3].swapaxes(1, 2)).mean(axis=0)
    turn = _yaw_only(turn) if is_level else se3.nearest_rotation(turn)
    return se3.compose(turn, (measured[:, :3, 3] - own[:, :3, 3] @ turn.T).mean(axis=0))


def _yaw_only(turns: Array) -> Array:
    yaws = np.arctan2(turns[..., 1, 0] - turns[..., 0, 1], turns[..., 0, 0] + turns[..., 1, 1])
    return se3.rotation_from_vector(yaws[..., None] * (0.0, 0.0, 1.0))


def _own_edges(vertices: Array, travel: Array, loops: Array) -> PoseEdges:
    """The session's steps and loops, as its own optimiser has left them."""
    later, loops = np.arange(1, len(vertices)), loops[loops[:, 0] != loops[:, 1]]
    pairs = np.vstack([np.column_stack([later - 1, later]), loops])
    lengths = np.append(np.diff(travel), np.zeros(len(loops))).clip(SPACING)
    measured = se3.invert(vertices[pairs[:, 0]]) @ vertices[pairs[:, 1]]
    return PoseEdges(pairs, measured, np.diag(DRIFT**-2) / lengths[:, None, None])


def _interpolated(
    corrections: Array, at: Array, poses: Array, travel: Array, is_level: bool
) -> Array:
    """Each pose's correction, between those of the vertices before and after it in `travel`."""
    place = np.interp(travel, at, np.arange(len(at)))
    before, after = (corrections[side(place).astype(int)] @ poses for side in (np.floor, np.ceil))
    moved = before @ se3.from_vector(
        (place % 1)[:, None] * se3.to_vector(se3.invert(before) @ after)
    )
    turns = moved[:, :3, :3] @ poses[:, :3, :3].swapaxes(1, 2)
    turns = _yaw_only(turns) if is_level else turns
    return se3.compose(turns, moved[:, :3, 3] - np.einsum("nij,nj->ni", turns, poses[:, :3, 3]))
