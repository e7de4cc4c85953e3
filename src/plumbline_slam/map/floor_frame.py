"""The final frame of a map that had only a camera: z = 0 on the floor, axes along the walls."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2, se3
from plumbline_slam.map.deformation import moved
from plumbline_slam.map.grid.occupancy import GridSettings, build_grid
from plumbline_slam.map.slam_map import Map
from plumbline_slam.structure.evidence import SAME_DIRECTION
from plumbline_slam.structure.up_cues import LAYER, LEVEL, SEEN_SHARE, UPRIGHT, UpCues

RIGHT_ANGLE = math.pi / 2
MIN_FLOOR_SAMPLES = 8
"""Number of normals that must face up from the bottom of a map with no landmark for its floor."""
MAX_FLOOR_OFFSET = 0.3
"""Metres. A robot's own map has its floor no further from z = 0 than the base is from the floor."""


@dataclass(frozen=True, kw_only=True)
class FloatingMap(Map):
    """A level map whose frame is merely where the camera started. Its grid can be rebuilt."""

    main_azimuth: float
    """Azimuth of the direction that is to become x."""
    clouds: Sequence[Array]
    """Nx3 in the map, for each keyframe."""
    grid_floor: float
    """The z from which the grid's heights count, also if no floor was seen."""
    grid_settings: GridSettings


def in_floor_frame(live: Map) -> tuple[Map, Array]:
    """The map in its final frame, and `final_from_live`. Only a `FloatingMap` moves.

    Without a floor z stays as it is, and without a wall so do x and y.
    """
    if not isinstance(live, FloatingMap):
        return live, np.eye(4)
    yaw, lift = -live.main_azimuth, -float(np.nan_to_num(live.floor_height))
    motion = se3.from_vector(np.array([0.0, 0.0, lift, 0.0, 0.0, yaw]))
    clouds = [se3.apply(motion, cloud).astype(np.float32) for cloud in live.clouds]
    final = moved(Map(**{field.name: getattr(live, field.name) for field in fields(Map)}), motion)
    grid = build_grid(final.keyframes.positions, clouds, live.grid_floor + lift, live.grid_settings)
    return replace(final, floor_height=live.floor_height + lift, grid=grid), motion


def floor_lift(stored: Map, base_height: float) -> float:
    """The z offset in metres that puts the floor of a hand-held map at z = 0, for a robot.

    If the map knows no floor, it is at `base_height`, the z at which the robot was found.
    """
    floor = base_height if math.isnan(stored.floor_height) else stored.floor_height
    return -float(floor) if stored.is_level and abs(floor) > MAX_FLOOR_OFFSET else 0.0


def seen_floor(lowest_plane: float, cues: UpCues, lowest_camera: float) -> float:
    """z of the floor, or NaN. `lowest_plane` is z of the candidate plane landmark, or NaN.

    A floor seen only in strips or at a grazing angle has no landmark, but still has normals.
    """
    heights = cues.points[:, 2]
    floor = lowest_plane
    if math.isnan(floor) or np.mean(heights < floor - 2 * LAYER) > SEEN_SHARE:
        # That plane is a table, since much lies under it.
        is_low = heights < min(np.quantile(heights, SEEN_SHARE) + LAYER, lowest_camera)
        samples = heights[is_low & (cues.normals[:, 2] > LEVEL)]
        floor = float(np.median(samples)) if len(samples) >= MIN_FLOOR_SAMPLES else math.nan
    return floor


def main_azimuth(wall_angles: Array, normals: Array) -> float:
    """Within 45 degrees of x: the direction to which most of the `normals` are parallel or square.

    It is one of the map's wall directions, if there are any, and zero if no wall was seen.
    """
    upright = normals[np.abs(normals[:, 2]) < UPRIGHT]
    facings = np.arctan2(upright[:, 1], upright[:, 0])
    azimuths = wall_angles if len(wall_angles) else np.radians(np.arange(90))
    residuals = se2.wrapped(facings - azimuths[:, None], RIGHT_ANGLE)
    is_square = np.abs(residuals) < SAME_DIRECTION
    best = (SAME_DIRECTION - np.abs(residuals)).clip(0.0).sum(axis=1).argmax()
    if len(wall_angles):
        return float(se2.wrapped(azimuths[best], RIGHT_ANGLE))
    if is_square[best].sum() <= SEEN_SHARE * len(normals):
        return 0.0
    return float(se2.wrapped(azimuths[best] + residuals[best, is_square[best]].mean(), RIGHT_ANGLE))
