"""What the later stages of the `particle` mode tell each other; `line_messages` has the frames.

Poses are x, y and yaw of the ground frame.
"""

from dataclasses import dataclass

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.maps.ray_grid import Rays
from plumbline_slam.vision.patches import SIDE


@dataclass(frozen=True)
class HalfLines:
    """The segments of one keyframe, and what the filter knows of their depths."""

    ids: Array
    """N, of their landmarks; zero for a segment that has none."""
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
    """What that step added to the doubt about x and about y."""
    position_variance: float
    heading_variance: float
    """The whole doubt about those, and about the yaw."""
    ground_from_camera: Array
    """With the tilt that was found."""
    base: Array
    pixel: float
    """Radians."""
    azimuths: Array
    """Of the constraint groups that are believed, from the keyframe's heading."""
    lines: HalfLines
    gist: Array
    rays: Rays


@dataclass(frozen=True)
class ParticleMap:
    """Where mapping has the newest keyframe."""

    stamp: int
    id: int
    epoch: int
    pose: Array
    variance: float
    """What the latest loop left of the doubt about x and about y; infinite before the first."""


@dataclass(frozen=True)
class ParticlePlace:
    """A keyframe that is now in the map."""

    stamp: int
    keyframe: ParticleKeyframe
    loop: "ParticleLoop | None" = None
    """The one that an earlier loop closer found at this keyframe."""
    is_searched: bool = False
    """Whether an earlier loop closer has dealt with it."""


@dataclass(frozen=True)
class ParticleLoop:
    earlier: int
    later: int
    step: Array
    """From the one keyframe to the other."""
    information: Array
    """3x3, of that."""


@dataclass(frozen=True)
class ParticleCorrection:
    """A closed loop, and the poses that follow from it."""

    stamp: int
    epoch: int
    """The epoch that this correction starts."""
    loop: ParticleLoop
    poses: Array
    """Of every keyframe up to the loop's later one; none if the map agrees with it already."""


ParticleMessage = ParticleKeyframe | ParticleMap | ParticlePlace | ParticleCorrection
