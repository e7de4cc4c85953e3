"""A keyframe's segments, with an inverse depth at each end."""

from dataclasses import dataclass

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.lines.patches import SIDE


@dataclass(frozen=True)
class HalfLines:
    """The segments of one keyframe, and what is known of their depths."""

    ids: Array
    """N landmark ids; zero for a segment that has none."""
    ends: Array
    """Nx2x3 unit rays from the camera, along the ground frame's axes."""
    inverse_depths: Array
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
