"""The map as users see it, from what mapping holds."""

import math
from collections.abc import Sequence

import numpy as np

from plumbline_slam.arrays import Array, joined, rows_of
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.graph.links import Links
from plumbline_slam.maps.cloud import thinned_cloud
from plumbline_slam.maps.occupancy import GridSettings, build_grid
from plumbline_slam.maps.plane_landmarks import PlaneLandmarks, floor_height
from plumbline_slam.maps.selection import Selection
from plumbline_slam.maps.slam_map import Map, MapPlanes
from plumbline_slam.pipeline.messages import Keyframe
from plumbline_slam.vision.warp import unwarped

ASSUMED_HEIGHT = 1.0
"""Metres from the floor to the camera, for the grid, where nothing shows the floor."""
BASE_HEIGHT = 0.3
"""A base's origin is at most this far above the floor; a higher plane is furniture."""


def make_snapshot(
    keyframes: Sequence[Keyframe],
    poses: Array,
    links: Links,
    loops: Links,
    landmarks: PlaneLandmarks,
    wall_angles: Array,
    settings: GridSettings,
    is_brief: bool,
) -> Map:
    shown = landmarks.confirmed(wall_angles)
    planes = rows_of(
        landmarks.rectangles(poses, wall_angles[0] if len(wall_angles) else 0.0), shown
    )
    origins = poses[:, :3, 3]
    floor = _floor(planes, keyframes, origins[:, 2])
    clouds, shades = _clouds(keyframes, poses, landmarks.warp, settings.max_range)
    assumed = origins[0, 2] - ASSUMED_HEIGHT if keyframes else 0.0
    points, point_shades = thinned_cloud([], []) if is_brief else thinned_cloud(clouds, shades)
    measured = {} if is_brief else _measurements(keyframes, joined(links, loops), landmarks, shown)
    return Map(
        mode="atlanta",
        is_level=bool(keyframes) and keyframes[-1].levellings > 0,
        floor_height=floor,
        keyframes=Trajectory(np.array([k.stamp for k in keyframes], np.int64), poses.copy()),
        loops=loops.pairs,
        wall_angles=wall_angles,
        planes=planes,
        points=points,
        point_shades=point_shades,
        grid=build_grid(origins, clouds, assumed if math.isnan(floor) else floor, settings),
        mode_arrays=measured,
    )


def _clouds(
    keyframes: Sequence[Keyframe], poses: Array, warp: Array, max_range: float
) -> tuple[list[Array], list[Array]]:
    """Each keyframe's points in the map, with `warp` taken out, and their grey values."""
    clouds, shades = [], []
    for keyframe, pose in zip(keyframes, poses, strict=True):
        view, points = keyframe.view, keyframe.points[keyframe.points[:, 2] <= max_range]
        columns, rows = np.rint(view.camera.project(points)).astype(int).T
        shades.append(view.image[rows, columns])
        points = unwarped(points, view.camera, warp - view.warp)
        clouds.append(se3.apply(pose, points).astype(np.float32))
    return clouds, shades


def _floor(planes: MapPlanes, keyframes: Sequence[Keyframe], camera_heights: Array) -> float:
    """The floor as it was seen or, failing that, as the mounting puts it."""
    seen = floor_height(planes, camera_heights.min(initial=np.inf))
    mounted = camera_heights - [keyframe.height for keyframe in keyframes]
    if np.isnan(mounted).all():
        return seen
    under_base = float(np.nanmedian(mounted))
    return seen if abs(seen - under_base) < BASE_HEIGHT else under_base


def _measurements(
    keyframes: Sequence[Keyframe], links: Links, landmarks: PlaneLandmarks, shown: Array
) -> dict[str, Array]:
    views = [keyframe.view for keyframe in keyframes]
    return {
        "intrinsics": np.array([view.camera.intrinsics for view in views]).reshape(-1, 4),
        "images": np.array([view.image for view in views], np.uint8),
        "inverse_depths": np.array([view.inverse_depth for view in views], np.float16),
        "depth_warp": landmarks.warp,
        "applied_warps": np.array([view.warp for view in views]).reshape(-1, len(landmarks.warp)),
        "depth_noises": np.array([keyframe.depth_noise for keyframe in keyframes]),
        **{f"link_{name}": column for name, column in vars(links).items()},
        **{f"sighting_{name}": column for name, column in vars(landmarks.seen).items()},
        "sighting_keyframes": landmarks.keyframes,
        "sighting_planes": np.where(shown, np.cumsum(shown) - 1, -1)[landmarks.owners],
    }


def thin(selection: Selection) -> None:
    views = "images", "inverse_depths", "intrinsics", "applied_warps", "depth_noises"
    selection.keep(selection.keyframes, *views)
    selection.keep_owned("link_pairs", "link_*")
    selection.keep_owned("sighting_keyframes", "sighting_*")
