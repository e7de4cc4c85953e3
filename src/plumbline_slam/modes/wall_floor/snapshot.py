"""Building the public `Map` from the mapper's state."""

import math
from collections.abc import Sequence

import numpy as np

from plumbline_slam.backend.line_tables import columns_of
from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.image.thumbnail import COLUMNS, ROWS
from plumbline_slam.map.grid.ray_grid import RayGridSettings
from plumbline_slam.map.selection import Selection
from plumbline_slam.map.slam_map import Map
from plumbline_slam.modes.wall_floor.corner_map import CornerMap
from plumbline_slam.modes.wall_floor.messages import WallLoopClosure
from plumbline_slam.vehicle.snapshot import KeyframeRecord, VehiclePath, thin_keyframes, vehicle_map

MIN_LANDMARK_OBSERVATIONS = 3
"""Number of observations that confirm a landmark."""


def make_snapshot(
    corners: CornerMap,
    keyframes: Sequence[KeyframeRecord],
    loops: Sequence[WallLoopClosure],
    azimuths: Array,
    settings: RayGridSettings,
    is_brief: bool,
) -> Map:
    path, landmarks = VehiclePath.of(keyframes, corners.nodes.rows["pose"]), corners.landmarks.rows
    # Each landmark is shown as its vertical line, as far up as the camera followed it.
    confirmed = landmarks[landmarks["count"] >= MIN_LANDMARK_OBSERVATIONS]
    lines = np.repeat(confirmed["pose"][:, None] * (1, 1, 0), 2, axis=1)
    lines[:, 1, 2] = path.ground_from_camera[confirmed["first"], 2, 3]
    arrays = {}
    if not is_brief:
        scale, yaw = corners.calibration.scale, corners.calibration.yaw_offset
        thumbnails = np.array([keyframe.descriptor for keyframe in keyframes], np.uint8)
        arrays = {
            "azimuths": azimuths,
            "odometry_stretch": scale * np.array([math.cos(yaw), math.sin(yaw)]),
            "thumbnails": thumbnails.reshape(-1, ROWS, COLUMNS),
            "loop_offset": np.reshape([loop.offset for loop in loops], (-1, 2)),
            **columns_of(node=corners.nodes, sighting=corners.observations),
            **columns_of(landmark=corners.landmarks),
        }
    return vehicle_map(
        "wall_floor",
        path,
        lines=lines,
        loops=np.array([loop.nodes for loop in loops], np.int64).reshape(-1, 2),
        azimuths=azimuths,
        grid=settings,
        arrays=arrays,
    )


def thin(selection: Selection) -> None:
    keyframes, count = selection.keyframes, len(selection.arrays["landmark_pose"])
    thin_keyframes(selection, "thumbnails")
    selection.recount(selection.keep_owned("sighting_node", "sighting_*"), "node_start")
    selection.recount(selection.keep_named("sighting_landmark", count, "landmark_*"), "node_made")
    selection.renumber(keyframes, "landmark_first")
