"""Building the public `Map` from the mapper's state."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plumbline_slam.backend.line_tables import columns_of
from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.image.thumbnail import COLUMNS, ROWS
from plumbline_slam.geometry import se2
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.map.grid.ray_grid import RayGridSettings, Rays, build_ray_grid, stored_rays
from plumbline_slam.map.selection import Selection
from plumbline_slam.map.slam_map import NO_PLANES, Map
from plumbline_slam.modes.wall_floor.corner_map import CornerMap
from plumbline_slam.modes.wall_floor.messages import WallKeyframe, WallLoopClosure
from plumbline_slam.structure.global_frame import with_perpendiculars

MIN_LANDMARK_OBSERVATIONS = 3
"""Number of observations that confirm a landmark."""


@dataclass
class Kept:
    """What mapping keeps of a keyframe, besides its node and its observations."""

    stamp: int
    ground_from_camera: Array
    base: Array
    thumbnail: Array
    rays: Rays
    variance: float
    """Variance that the step to this keyframe added to each of x and y, in m^2."""
    drift: float
    """That variance, accumulated since the first keyframe."""
    tied_to: int

    @staticmethod
    def of(key: WallKeyframe, rays: Rays, variance: float, drift: float, tied_to: int) -> "Kept":
        view = key.ground_from_camera, key.base, key.thumbnail
        return Kept(key.stamp, *view, rays, variance, drift, tied_to)


def make_snapshot(
    corners: CornerMap,
    kept: Sequence[Kept],
    loops: Sequence[WallLoopClosure],
    azimuths: Array,
    settings: RayGridSettings,
    is_brief: bool,
) -> Map:
    poses, landmarks = corners.nodes.rows["pose"], corners.landmarks.rows
    mounted = np.reshape([each.ground_from_camera for each in kept], (-1, 4, 4))
    cameras = np.reshape([se2.lifted(pose) for pose in poses.tolist()], (-1, 4, 4)) @ mounted
    bases, rays = np.reshape([each.base for each in kept], (-1, 2)), [each.rays for each in kept]
    # Each landmark is shown as its vertical line, as far up as the camera followed it.
    firm = landmarks[landmarks["count"] >= MIN_LANDMARK_OBSERVATIONS]
    lines = np.repeat(firm["pose"][:, None] * (1, 1, 0), 2, axis=1)
    lines[:, 1, 2] = mounted[firm["first"], 2, 3]
    measurements, yaw_offset = {}, corners.calibration.yaw_offset
    if not is_brief:
        measurements = {
            "azimuths": azimuths,
            "odometry_stretch": corners.calibration.scale
            * np.array([math.cos(yaw_offset), math.sin(yaw_offset)]),
            "ground_from_camera": mounted,
            "bases": bases,
            "thumbnails": np.array([k.thumbnail for k in kept], np.uint8).reshape(
                -1, ROWS, COLUMNS
            ),
            "loop_offset": np.reshape([loop.offset for loop in loops], (-1, 2)),
            **stored_rays(rays),
            **columns_of(
                node=corners.nodes, sighting=corners.observations, landmark=corners.landmarks
            ),
        }
    return Map(
        mode="wall_floor",
        is_level=True,
        floor_height=0.0,
        keyframes=Trajectory(np.array([each.stamp for each in kept], np.int64), cameras),
        loops=np.array([loop.nodes for loop in loops], np.int64).reshape(-1, 2),
        wall_angles=with_perpendiculars(azimuths) % math.pi,
        planes=NO_PLANES,
        lines=lines,
        points=np.empty((0, 3), np.float32),
        point_shades=np.empty(0, np.uint8),
        grid=build_ray_grid(poses, rays, poses[:, :2] + se2.turned(bases, poses[:, 2]), settings),
        mode_arrays=measurements,
    )


def thin(selection: Selection) -> None:
    keyframes, count = selection.keyframes, len(selection.arrays["landmark_pose"])
    selection.keep(keyframes, "node_*", "ground_from_camera", "bases", "thumbnails")
    selection.keep_counted("ray_counts", "ray_*")
    selection.recount(selection.keep_owned("sighting_node", "sighting_*"), "node_start")
    selection.recount(selection.keep_named("sighting_landmark", count, "landmark_*"), "node_made")
    selection.renumber(keyframes, "landmark_first")
