"""Building the public `Map` from the mapping stage's state."""

import math
from collections.abc import Sequence
from itertools import pairwise

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array, joined
from plumbline_slam.frontend.board.pattern import outline
from plumbline_slam.frontend.direct.depth_filter import NO_DEPTHS, SemiDense
from plumbline_slam.geometry import sim3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.map.grid.occupancy import build_grid
from plumbline_slam.map.selection import Selection
from plumbline_slam.map.slam_map import FREE, NO_PLANES, UNKNOWN, Map, OccupancyGrid
from plumbline_slam.map.surface.cloud import thinned_cloud
from plumbline_slam.modes.chessboard.keyframe_graph import KeyframeGraph
from plumbline_slam.modes.chessboard.messages import DirectKeyframe
from plumbline_slam.modes.chessboard.settings import ChessboardSettings
from plumbline_slam.modes.chessboard.stored_keyframes import unit_sigmas

FLOOR_LAYER = 0.1
FLOOR_SHARE = 0.02
"""The floor is the lowest layer of this thickness (m) that holds this share of the points."""
PATH_WIDTH = 0.15
"""Width in metres of the strip under the camera's path that is marked free."""
BRIEF_POINTS = 1500
"""Most points per keyframe in a snapshot that is only displayed."""


def make_snapshot(
    keyframes: Sequence[DirectKeyframe],
    graph: KeyframeGraph,
    settings: ChessboardSettings,
    is_kept: Array,
    is_brief: bool,
) -> Map:
    """The map of the keyframes marked in `is_kept`, which must form whole parts."""
    similarities, clouds, shades = graph.poses, [], []
    for k in np.flatnonzero(is_kept[:-1]).tolist():
        depths, most = keyframes[k + 1].finished, BRIEF_POINTS if is_brief else math.inf
        points, pixels = _map_points(keyframes[k].camera, depths, similarities[k], settings, most)
        clouds.append(points)
        shades.append(keyframes[k].image[pixels[:, 1], pixels[:, 0]])
    poses = sim3.rigid(similarities)
    points, point_shades = thinned_cloud(clouds, shades, settings.cloud.voxel)
    mounted = (poses[:, 2, 3] - [keyframe.height for keyframe in keyframes])[is_kept]
    is_mounted = not np.isnan(mounted).all()
    floor = float(np.nanmedian(mounted)) if is_mounted else _lowest_layer(points[:, 2])
    arrays = {"keyframe_scales": sim3.scale_of(similarities)}
    if is_kept[:1].any() and (map_from_board := keyframes[0].map_from_board) is not None:
        arrays |= {"map_from_board": map_from_board, "board_outline": outline(settings.board)}
    origins = poses[is_kept, :3, 3]
    # The last keyframe has no depth yet.
    clouds += [np.empty((0, 3), np.float32)] * (len(origins) - len(clouds))
    grid = build_grid(origins, clouds, 0.0 if math.isnan(floor) else floor, settings.grid)
    _free_path(grid, origins)
    whole = Map(
        mode="chessboard",
        is_level=is_mounted or "map_from_board" in arrays,
        floor_height=floor,
        keyframes=Trajectory(np.array([k.stamp for k in keyframes], np.int64), poses),
        loops=np.vstack([graph.loops.pairs, _returns(keyframes)]),
        wall_angles=np.empty(0),
        planes=NO_PLANES,
        points=points,
        point_shades=point_shades,
        grid=grid,
        mode_arrays=arrays if is_brief else arrays | _measurements(keyframes, graph),
    )
    selection = Selection(whole, is_kept)
    if is_brief:
        selection.keep(is_kept, "keyframe_*")
    elif not is_kept.all():
        thin(selection)
    return selection.map()


def _map_points(
    camera: Camera, depths: SemiDense, pose: Array, settings: ChessboardSettings, most: float
) -> tuple[Array, Array]:
    """Up to `most` points in the map that are good enough for the cloud, and their pixels."""
    inverse = depths.inverse_depths.astype(np.float32)
    is_near = inverse > float(sim3.scale_of(pose)) / settings.grid.max_range
    is_precise = depths.relative_sigmas.astype(np.float32) < settings.cloud.max_error
    rows = np.flatnonzero(is_near & is_precise)
    rows = rows[:: int(len(rows) / most) + 1]
    pixels = depths.pixels.take(rows, axis=0)
    homogeneous = np.array([*pixels.T, np.ones(len(rows))]) / inverse[rows]
    points = pose[:3, :3] @ np.linalg.inv(camera.matrix) @ homogeneous + pose[:3, 3:]
    # Neighbours in one voxel add only time to the grid.
    x, y, z = np.floor(points / min(settings.cloud.voxel, settings.grid.resolution))
    is_new = np.ones(len(rows), bool)
    is_new[1:] = (x[1:] != x[:-1]) | (y[1:] != y[:-1]) | (z[1:] != z[:-1])
    return points.compress(is_new, axis=1).T.astype(np.float32, "C"), pixels.compress(
        is_new, axis=0
    )


def _free_path(grid: OccupancyGrid, origins: Array) -> None:
    """The cells that the camera went over are free, unless something was seen in them."""
    cells, walked = (origins[:, :2] - grid.origin) / grid.resolution, np.zeros_like(grid.cells)
    width = max(round(PATH_WIDTH / grid.resolution), 1)
    cv2.polylines(walked, [cells.astype(np.int32)], False, (1,), width)
    grid.cells[(walked > 0) & (grid.cells == UNKNOWN)] = FREE


def _lowest_layer(heights: Array) -> float:
    heights = np.sort(heights)
    ends = np.searchsorted(heights, heights + FLOOR_LAYER)
    full = np.flatnonzero(ends - np.arange(len(heights)) > FLOOR_SHARE * len(heights))
    if not len(full):
        return math.nan
    # The layer starts in the noise under the floor, so the floor is in it or just above.
    layer = heights[full[0] : ends[ends[full[0]] - 1]]
    return float(np.median(layer))


def _returns(keyframes: Sequence[DirectKeyframe]) -> Array:
    """Each return to the board closes a loop with the first keyframe."""
    pairs = [(0, new.id) for old, new in pairwise(keyframes) if new.board and not old.board]
    return np.array(pairs, np.int64).reshape(-1, 2)


def _measurements(keyframes: Sequence[DirectKeyframe], graph: KeyframeGraph) -> dict[str, Array]:
    depths = [keyframe.finished for keyframe in keyframes[1:]]
    edges = joined(graph.steps, graph.loops, graph.detections)
    images = [keyframe.image for keyframe in keyframes]
    return {
        "intrinsics": np.array([k.camera.intrinsics for k in keyframes]).reshape(-1, 4),
        "images": np.array(images, np.uint8),
        "depth_keyframes": np.repeat(np.arange(len(depths), dtype=np.int32), [*map(len, depths)]),
        **{f"depth_{name}": column for name, column in vars(joined(NO_DEPTHS, *depths)).items()},
        **{f"tie_{name}": column for name, column in vars(edges).items()},
    }


def thin(selection: Selection) -> None:
    # The scale sigmas follow from the chain of edges, which thinning is about to break.
    selection.arrays["keyframe_unit_sigmas"] = unit_sigmas(selection.run)
    selection.keep(selection.keyframes, "images", "intrinsics", "keyframe_*")
    selection.keep_owned("depth_keyframes", "depth_*")
    selection.keep_owned("tie_pairs", "tie_*")
