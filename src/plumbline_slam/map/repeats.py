"""Keyframe culling: dropping the measurements of keyframes that repeat an earlier view."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from plumbline_slam.core.arrays import Array
from plumbline_slam.map.selection import Selection
from plumbline_slam.map.sessions import KEPT, arrays_with_last_session, sessions_of
from plumbline_slam.map.slam_map import Map

LEVER = 1.2
"""Weight of rotation in the distance between views, in metres per radian."""
REACH = (0.25, 0.8)
"""Bounds on the radius that a view covers, in metres: the distance to its nearer path neighbour."""
RETURN = 3.0
"""Path length, in radii, after which a view of the same session counts as a repeat."""

NO_POSES = np.empty((0, 4, 4))

Thinning = Callable[[Selection], None]
"""A mode's way to keep only some keyframes' measurements."""


def without_repeats(slam_map: Map, thin: Thinning) -> Map:
    """The map, whose last session is new and whole, with that session thinned. Every pose stays."""
    *earlier, session = sessions_of(slam_map)
    known = np.concatenate([NO_POSES, *(each.keyframes.poses for each in earlier)])
    is_kept = ~are_repeats(session.keyframes.poses, known)
    if is_kept.all():
        return slam_map
    selection = Selection(session, is_kept)
    thin(selection)
    arrays = {**selection.arrays, KEPT: np.flatnonzero(is_kept).astype(np.int64)}
    return replace(slam_map, mode_arrays=arrays_with_last_session(slam_map, arrays))


def are_repeats(poses: Array, known: Array = NO_POSES) -> Array:
    """Mask of a session's keyframes that a `known` pose, or an earlier one of the session, covers.

    The first is never a repeat, so that no session is left empty.
    """
    if len(poses) < 2:
        return np.zeros(len(poses), bool)
    views = view_points(poses)
    steps = np.linalg.norm(np.diff(views, axis=0), axis=1)
    reaches = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps)).clip(*REACH)
    way = np.append(0.0, steps.cumsum())
    is_repeat = KDTree(view_points(known)).query(views, distance_upper_bound=REACH[1])[0] < reaches
    is_repeat[0], own = False, KDTree(views)
    for index, (view, reach) in enumerate(zip(views, reaches.tolist(), strict=True)):
        if not is_repeat[index]:
            near = np.array(own.query_ball_point(view, reach))
            is_repeat[near[way[near] > way[index] + RETURN * reach]] = True
    return is_repeat


def view_points(poses: Array) -> Array:
    """Poses as 12-vectors. Rotation matrices a small angle apart differ by sqrt(2) times it."""
    return np.hstack([poses[:, :3, 3], LEVER / math.sqrt(2) * poses[:, :3, :3].reshape(-1, 9)])
