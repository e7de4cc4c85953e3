"""How unlikely a direction is to be up, given some views of a room.

The dominant directions of a square room leave six choices. Each cue gives every candidate a cost,
as a negative log-likelihood. The weights are judged, not learnt, and most costs have heavy tails,
so that one odd habit or room does not outvote the other cues.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd.surface import CELL, Surface
from plumbline_slam.frontend.rgbd.view import View
from plumbline_slam.geometry import se2, se3

SAMPLES = 200
"""Number of depth cells sampled per view."""
LARGE_REGION = 0.03
"""A flat region with this share of the image is part of the room; the rest is clutter."""
LAMP_GREY, MAX_LAMP_SHARE = 235, 0.02
"""Grey level above which pixels are lamps, unless they fill more than this share of the image."""
LEVEL, UPRIGHT = math.cos(math.radians(15.0)), math.sin(math.radians(10.0))
"""A normal's cosine to the vertical is above LEVEL on a floor, and below UPRIGHT on a wall."""
LAYER = 0.2
"""Metres from the lowest or highest points within which a level surface is floor or ceiling."""
SEEN_SHARE = 0.02
"""Share of the samples at which a kind of surface has half its weight."""
TURNED_IMAGE = 1.5
"""The cost of a camera on its side or upside down: a prior of about 1 to 4.5 for each."""
ROLL_SIGMA, PITCH_SPREAD = math.radians(10.0), math.radians(15.0)
"""Scales (rad) of the camera's roll about its usual attitude, and of its pitch variation."""
USUAL_PITCH, PITCH_SIGMA = math.radians(-15.0), math.radians(25.0)
"""Mean and sigma (rad) of a session's mean pitch: cameras mostly look slightly down."""
HEIGHT_SPREAD = 0.25
"""Metres by which a camera's height usually varies."""
MAX_CAMERA_HEIGHT, MIN_ROOM_HEIGHT, MIN_HEADROOM, MAX_HEADROOM = 1.9, 2.4, 0.4, 3.0
"""Limits in metres, beyond which a cost applies. Headroom is from the camera to the ceiling."""


@dataclass(frozen=True)
class UpCues:
    """What one or more views show of the vertical."""

    points: Array
    normals: Array
    """Nx3 each. Normals face the camera."""
    is_clutter: Array
    lamps: Array
    """Lx3 unit rays, at most one per cell."""

    @staticmethod
    def of(view: View, surface: Surface) -> "UpCues":
        """The cues of one view, in its optical frame."""
        cells = np.flatnonzero(np.isfinite(surface.normal_sigmas))
        cells = cells[np.linspace(0, len(cells) - 1, min(len(cells), SAMPLES)).astype(int)]
        is_large = np.append(surface.region_moments[:, 2, 2] > LARGE_REGION, False)
        is_bright = view.image[::CELL, ::CELL] > LAMP_GREY
        lamps = np.argwhere(is_bright & (is_bright.mean() < MAX_LAMP_SHARE))[:, ::-1] * CELL
        return UpCues(
            surface.points.reshape(-1, 3)[cells],
            surface.normals.reshape(-1, 3)[cells],
            ~is_large[surface.regions.ravel()[cells]],
            se3.unit(view.camera.rays(lamps)),
        )

    @staticmethod
    def in_map(views: Sequence["UpCues"], map_from_camera: Array) -> "UpCues":
        placed = list(zip(views, map_from_camera, strict=True))
        return UpCues(
            np.vstack([se3.apply(pose, view.points) for view, pose in placed]),
            np.vstack([view.normals @ pose[:3, :3].T for view, pose in placed]),
            np.concatenate([view.is_clutter for view in views]),
            np.vstack([view.lamps @ pose[:3, :3].T for view, pose in placed]),
        )


def up_costs(ups: Array, cues: UpCues, map_from_camera: Array) -> Array:
    """The cost of each candidate up (Cx3), given the views' poses and cues, all in the map."""
    camera_heights = ups @ map_from_camera[:, :3, 3].T
    heights = ups @ cues.points.T - np.median(camera_heights, axis=1, keepdims=True)
    cosines, count = ups @ cues.normals.T, len(map_from_camera)
    return (
        _attitude_costs(ups @ map_from_camera[:, :3, :3])
        + 1.5 * _cauchy(camera_heights.std(axis=1), HEIGHT_SPREAD)
        + _room_costs(heights, cosines)
        + _surface_costs(heights, cosines, cues.is_clutter, count)
        + _lamp_costs(ups @ cues.lamps.T, count)
    )


def _attitude_costs(ups: Array) -> Array:
    """Costs of the camera's attitude, from each view's candidates in its optical frame (VxCx3).

    A camera is held one of four ways up and turns about the vertical, so roll and pitch are steady.
    """
    pitches = np.arcsin(ups[..., 2].clip(-1.0, 1.0))
    rolls = np.arctan2(ups[..., 0], -ups[..., 1])[..., None] - np.arange(4) * math.pi / 2
    # Roll is ill-defined as the optical axis nears the vertical.
    rolls = se2.wrapped(rolls) * np.cos(pitches)[..., None]
    holds = _cauchy(rolls, ROLL_SIGMA).mean(axis=0) + TURNED_IMAGE * (np.arange(4) > 0)
    return (
        holds.min(axis=1)
        + ((pitches.mean(axis=0) - USUAL_PITCH) / PITCH_SIGMA) ** 2 / 2
        + 1.5 * _cauchy(pitches.std(axis=0), PITCH_SPREAD)
    )


def _room_costs(heights: Array, cosines: Array) -> Array:
    """The floor is within a person's height, the ceiling well above, and little else faces down.

    `heights` above the camera and the normals' `cosines` are CxN, as below.
    """
    bottom, low, high, top = np.percentile(heights, [0.5, 2.0, 98.0, 99.5], axis=1)
    faces_down = cosines < -LEVEL
    faces_up, above_floor = cosines > LEVEL, heights - low[:, None]
    floor = (faces_up & (above_floor < LAYER)).mean(axis=1)
    # A wall has recesses and piers, where a floor is one plane.
    steps = (faces_up & (above_floor > LAYER / 2) & (above_floor < 2 * LAYER)).mean(axis=1)
    ceiling = (faces_down & (heights > high[:, None] - LAYER)).mean(axis=1)
    undersides = faces_down.mean(axis=1) - ceiling
    return (
        1.5 * _cauchy((-bottom - MAX_CAMERA_HEIGHT).clip(0.0), 0.4)
        + _cauchy((top - MAX_HEADROOM).clip(0.0), 1.0)
        + _seen(floor) * _seen(ceiling) * _cauchy((MIN_ROOM_HEIGHT - top + bottom).clip(0.0), 0.15)
        # A ceiling this near is seen at a grazing angle, and gives few samples.
        + 3.0 * _seen(10 * ceiling) * (top < MIN_HEADROOM)
        + 3.0 * _seen(undersides)
        + 1.5 * _seen(steps / 2)
    )


def _surface_costs(heights: Array, cosines: Array, is_clutter: Array, views: int) -> Array:
    """More faces up than down, large planes are level or upright, and things stand low."""
    up, down = (cosines > LEVEL).mean(axis=1), (cosines < -LEVEL).mean(axis=1)
    is_slanted = (np.abs(cosines) > UPRIGHT) & (np.abs(cosines) < LEVEL) & ~is_clutter
    clutter = heights[:, is_clutter].clip(-1.0, 1.0).sum(axis=1)
    return (
        # A few views may well show more ceiling than floor; a whole run seldom does.
        1.5 * views / (views + 4) * (down - up) / (down + up + 2 * SEEN_SHARE)
        + 10.0 * is_slanted.mean(axis=1)
        + 1.5 * clutter / (is_clutter.sum() + SEEN_SHARE * len(is_clutter))
    )


def _lamp_costs(elevations: Array, views: int) -> Array:
    """Lamps are above the horizon. `elevations` are CxL sines."""
    below = (elevations < -UPRIGHT).sum(axis=1) - (elevations > UPRIGHT).sum(axis=1)
    return 1.5 * below / (elevations.shape[1] + 3 * views)


def _seen(shares: Array) -> Array:
    return shares / (shares + SEEN_SHARE)


def _cauchy(residuals: Array, scale: float) -> Array:
    return np.log1p((residuals / scale) ** 2)
