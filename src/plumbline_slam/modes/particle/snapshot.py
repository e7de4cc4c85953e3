"""The map as users see it, from what mapping holds."""

import math
from collections.abc import Sequence

import numpy as np

from plumbline_slam.backend.line_tables import columns_of
from plumbline_slam.core.arrays import Array, joined
from plumbline_slam.frontend.image.global_descriptor import CROPS, WORDS
from plumbline_slam.geometry import se2
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.map.grid.ray_grid import RayGridSettings, build_ray_grid, stored_rays
from plumbline_slam.map.landmarks.half_lines import NO_HALF_LINES
from plumbline_slam.map.repeats import are_repeats
from plumbline_slam.map.selection import Selection
from plumbline_slam.map.slam_map import NO_PLANES, Map
from plumbline_slam.modes.particle.line_map_table import LineMapTable
from plumbline_slam.modes.particle.messages import ParticleKeyframe
from plumbline_slam.modes.particle.path import Path
from plumbline_slam.structure.global_frame import with_perpendiculars


def make_snapshot(
    keyframes: Sequence[ParticleKeyframe],
    path: Path,
    book: LineMapTable,
    settings: RayGridSettings,
    is_brief: bool,
) -> Map:
    poses, rays = path.poses, [key.rays for key in keyframes]
    mounted = np.reshape([key.ground_from_camera for key in keyframes], (-1, 4, 4))
    cameras = np.reshape([se2.lifted(pose) for pose in poses.tolist()], (-1, 4, 4)) @ mounted
    bases = np.reshape([key.base for key in keyframes], (-1, 2))
    azimuths = next(
        (key.azimuths + poses[key.id, 2] for key in reversed(keyframes) if len(key.azimuths)),
        np.empty(0),
    )
    measurements = {}
    if not is_brief:
        measurements = {
            "ground_from_camera": mounted,
            "bases": bases,
            **stored_rays(rays),
            **_measurements(keyframes, path),
        }
    return Map(
        mode="particle",
        is_level=True,
        floor_height=0.0,
        keyframes=Trajectory(np.array([key.stamp for key in keyframes], np.int64), cameras),
        loops=np.array([(loop.earlier, loop.later) for loop in path.loops], int).reshape(-1, 2),
        wall_angles=with_perpendiculars(azimuths) % math.pi,
        planes=NO_PLANES,
        lines=book.placed(poses, are_repeats(cameras)),
        points=np.empty((0, 3), np.float32),
        point_shades=np.empty(0, np.uint8),
        grid=build_ray_grid(poses, rays, poses[:, :2] + se2.turned(bases, poses[:, 2]), settings),
        mode_arrays=measurements,
    )


def _measurements(keyframes: Sequence[ParticleKeyframe], path: Path) -> dict[str, Array]:
    lines = joined(NO_HALF_LINES, *(key.lines for key in keyframes))
    return {
        "gists": np.array([k.gist for k in keyframes], np.uint64).reshape(-1, len(CROPS), WORDS),
        "pixels": np.array([key.pixel for key in keyframes]),
        "segment_counts": np.array([len(key.lines.ids) for key in keyframes], np.int64),
        **{f"segment_{name}": column for name, column in vars(lines).items()},
        **columns_of(node=path.nodes),
        "loop_step": np.reshape([loop.step for loop in path.loops], (-1, 3)),
        "loop_information": np.reshape([loop.information for loop in path.loops], (-1, 3, 3)),
    }


def thin(selection: Selection) -> None:
    selection.keep(selection.keyframes, "node_*", "ground_from_camera", "bases", "gists", "pixels")
    selection.keep_counted("ray_counts", "ray_*")
    selection.keep_counted("segment_counts", "segment_*")
