"""Messages between the later stages of the `particle` mode; `line_messages` has the frames.

Poses are x, y and yaw of the ground frame.
"""

from dataclasses import dataclass

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.lines.patches import SIDE
from plumbline_slam.map.grid.ray_grid import Rays


@dataclass(frozen=True)
class HalfLines:
    """The segments of one keyframe, and what the filter knows of their depths."""

    ids: Array
    """N landmark ids; zero for a segment that has none."""
    ends: Array
    """Nx2x3 unit rays from the camera, along the ground frame's axes."""
    nearness: Array
    sigmas: Array
    """Nx2 each: the inverse distance along each ray, and its sigma."""
    patches: Array


NO_HALF_LINES = HalfLines(
    np.empty(0, np.int64),
    np.empty((0, 2, 3), np.float32),
    np.empty((0, 2), np.float32),
    np.empty((0, 2), np.float32),
    np.empty((0, SIDE, SIDE), np.uint8),
)


@dataclass(frozen=True)
class ParticleKeyframe:
    """A step of the path that all particles share."""

    stamp: int
    id: int
    """Counts up from zero without gaps."""
    step: Array
    """From the keyframe before; for the first, from the map's origin."""
    step_variance: float
    """Variance of x and of y added by that step, in m²."""
    position_variance: float
    heading_variance: float
    """Total variance of x and of y (m²), and of the yaw (rad²)."""
    ground_from_camera: Array
    """Includes the estimated tilt."""
    base: Array
    pixel: float
    """The angle of one pixel, in radians."""
    azimuths: Array
    """Azimuths of the accepted constraint groups, relative to the keyframe's heading."""
    lines: HalfLines
    gist: Array
    rays: Rays


@dataclass(frozen=True)
class ParticleMap:
    """Mapping's estimate of the newest keyframe."""

    stamp: int
    id: int
    epoch: int
    pose: Array
    variance: float
    """Variance of x and of y after the latest loop closure; infinite before the first."""


@dataclass(frozen=True)
class ParticleLoopQuery:
    """A keyframe that is now in the map."""

    stamp: int
    keyframe: ParticleKeyframe
    loop: "ParticleLoop | None" = None
    """The loop that a previous loop closer found at this keyframe."""
    is_searched: bool = False
    """Whether a previous loop closer has already searched this keyframe."""


@dataclass(frozen=True)
class ParticleLoop:
    earlier: int
    later: int
    step: Array
    """x, y and yaw from the earlier keyframe to the later."""
    information: Array
    """3x3 information of `step`."""


@dataclass(frozen=True)
class ParticleLoopClosure:
    """A closed loop, and the poses that follow from it."""

    stamp: int
    epoch: int
    """The epoch that this correction starts."""
    loop: ParticleLoop
    poses: Array
    """Poses of all keyframes up to the loop's later one; empty if the map already agrees."""


ParticleMessage = ParticleKeyframe | ParticleMap | ParticleLoopQuery | ParticleLoopClosure
