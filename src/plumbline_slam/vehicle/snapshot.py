"""The public `Map` of a vehicle on a level floor: the part that is the same in every such mode."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.map.grid.ray_grid import RayGridSettings, Rays, build_ray_grid, stored_rays
from plumbline_slam.map.selection import Selection
from plumbline_slam.map.slam_map import NO_PLANES, Map
from plumbline_slam.structure.global_frame import with_perpendiculars


class MountedKeyframe(Protocol):
    @property
    def stamp(self) -> int: ...
    @property
    def ground_from_camera(self) -> Array: ...
    @property
    def base(self) -> Array: ...
    @property
    def rays(self) -> Rays: ...


@dataclass
class KeyframeRecord:
    """What mapping keeps of a keyframe, besides its node and its observations."""

    stamp: int
    ground_from_camera: Array
    base: Array
    rays: Rays
    descriptor: Array
    """Of the whole image, for place recognition."""
    variance: float
    """Variance (m²) that the step to this keyframe added to each of x and y."""
    drift: float
    """That variance, accumulated since the first keyframe."""
    oldest_covisible: int
    """A keyframe's id."""
    slip_variance: float = 0.0
    """Variance for the longest forward slip that may have gone undetected up to this keyframe."""


class VehiclePath(NamedTuple):
    """The keyframes as columns of K rows."""

    stamps: Array
    poses: Array
    """x, y and yaw of each ground frame."""
    map_from_camera: Array
    ground_from_camera: Array
    bases: Array
    rays: list[Rays]
    ray_rows: Array
    """The row of each of `rays`; a pruned keyframe has none."""

    @staticmethod
    def of(keyframes: Sequence[MountedKeyframe], poses: Array) -> "VehiclePath":
        stamps = np.array([each.stamp for each in keyframes], np.int64)
        mountings = np.reshape([each.ground_from_camera for each in keyframes], (-1, 4, 4))
        cameras = np.reshape([se2.lifted(pose) for pose in poses.tolist()], (-1, 4, 4)) @ mountings
        bases = np.reshape([each.base for each in keyframes], (-1, 2))
        rays = [each.rays for each in keyframes]
        return VehiclePath(stamps, poses, cameras, mountings, bases, rays, np.arange(len(rays)))


def vehicle_map(
    mode: str,
    path: VehiclePath,
    *,
    lines: Array,
    loops: Array,
    azimuths: Array,
    grid: RayGridSettings,
    arrays: dict[str, Array],
) -> Map:
    """`arrays` are the mode's own, to which the path's are added; a displayed map has none."""
    if arrays:
        rays, counts = stored_rays(path.rays), np.zeros(len(path.poses), np.int64)
        counts[path.ray_rows] = rays["ray_counts"]
        mountings = {"ground_from_camera": path.ground_from_camera, "bases": path.bases}
        arrays = mountings | rays | {"ray_counts": counts} | arrays
    driven = path.poses[:, :2] + se2.turned(path.bases, path.poses[:, 2])
    return Map(
        mode=mode,
        is_level=True,
        floor_height=0.0,
        keyframes=Trajectory(path.stamps, path.map_from_camera),
        loops=loops,
        wall_angles=with_perpendiculars(azimuths) % math.pi,
        planes=NO_PLANES,
        lines=lines,
        points=np.empty((0, 3), np.float32),
        point_shades=np.empty(0, np.uint8),
        grid=build_ray_grid(path.poses[path.ray_rows], path.rays, driven, grid),
        mode_arrays=arrays,
    )


def thin_keyframes(selection: Selection, *names: str) -> None:
    """Thin the nodes, the arrays that `vehicle_map` adds, and `names`, with a row per keyframe."""
    selection.keep(selection.keyframes, "node_*", "ground_from_camera", "bases", *names)
    selection.keep_counted("ray_counts", "ray_*")
