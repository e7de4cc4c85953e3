"""Which of a map's loops are false, in any mode."""

import numpy as np

from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.map.sessions import sessions_of

FALSE_LOOP = 0.25  # metres by which a loop's measurement must miss the truth to count as false


def false_loops(slam_map, truth):
    """Among those that the map holds with their measurements."""
    # Only these two modes' links are thinned, and numbered anew. The others keep every loop.
    if slam_map.mode in ("atlanta", "chessboard"):
        (slam_map,) = sessions_of(slam_map)
    if not len(slam_map.loops):
        return 0
    cameras = compare(slam_map.keyframes, truth).truth.poses
    misses = _MISSES[slam_map.mode](slam_map.loops, slam_map.mode_arrays, cameras)
    return int((np.linalg.norm(misses, axis=1) > FALSE_LOOP).sum())


def _of_offsets(loops, arrays, cameras):
    earlier, later = cameras[loops.T, :2, 3]
    return later - earlier - arrays["loop_offset"]


def _of_steps(loops, arrays, cameras):
    places = np.column_stack([cameras[:, :2, 3], np.arctan2(cameras[:, 1, 2], cameras[:, 0, 2])])
    return (se2.betweens(*places[loops.T]) - arrays["loop_step"])[:, :2]


def _of_links(loops, arrays, cameras, name="link"):
    """A return to the board has no measurement between its keyframes, and is not judged."""
    pairs = arrays[f"{name}_pairs"]
    rows = (pairs[:, None] == loops).all(axis=2).any(axis=1)
    first, second = pairs[rows].T
    units = arrays.get("keyframe_scales", np.ones(len(cameras)))[first, None]
    true = se3.invert(cameras[first]) @ cameras[second]
    return units * arrays[f"{name}_first_from_second"][rows, :3, 3] - true[:, :3, 3]


_MISSES = {
    "atlanta": _of_links,
    "chessboard": lambda *given: _of_links(*given, name="tie"),
    "manhattan": _of_offsets,
    "wall_floor": _of_offsets,
    "particle": _of_steps,
}
