"""Messages between the later stages of the `particle` mode; `vehicle.line_messages` has the frames.

Poses are x, y and yaw of the ground frame.
"""

from dataclasses import dataclass

from plumbline_slam.core.arrays import Array
from plumbline_slam.map.grid.ray_grid import Rays
from plumbline_slam.map.landmarks.half_lines import HalfLines
from plumbline_slam.pipeline.messages import (
    KeyframeMessage,
    LocalMapMessage,
    LoopClosureMessage,
    LoopQueryMessage,
)


@dataclass(frozen=True)
class ParticleKeyframe(KeyframeMessage):
    """A step of the path that all particles share."""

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
    descriptor: Array
    rays: Rays


@dataclass(frozen=True)
class ParticleMap(LocalMapMessage):
    """Mapping's estimate of the newest keyframe."""

    id: int
    epoch: int
    pose: Array
    variance: float
    """Variance of x and of y after the latest loop closure; infinite before the first."""


@dataclass(frozen=True)
class ParticleLoopQuery(LoopQueryMessage):
    """A keyframe that is now in the map."""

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
class ParticleLoopClosure(LoopClosureMessage):
    """A closed loop, and the poses that follow from it."""

    epoch: int
    """The epoch that this correction starts."""
    loop: ParticleLoop
    poses: Array
    """Poses of all keyframes up to the loop's later one; empty if the map already agrees."""
