"""The map as users see it, the same for every mode."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry.trajectory import Trajectory

UNKNOWN, FREE, OCCUPIED = -1, 0, 100
POINT_MODES = ("chessboard",)


@dataclass(frozen=True)
class OccupancyGrid:
    """The map from above, laid out as `nav_msgs/OccupancyGrid`."""

    cells: Array
    """int8 `[row, column]`: -1 unknown, 0 free, 100 occupied. Rows go along y, columns along x."""
    resolution: float
    """Metres per cell."""
    origin: Array
    """x and y of the outer corner of cell `[0, 0]`."""


@dataclass(frozen=True)
class MapPlanes:
    """Plane landmarks: the points x with `normal @ x == offset`."""

    normals: Array
    """Px3 unit vectors, pointing to the side from which the plane was seen."""
    offsets: Array
    """P metres."""
    corners: Array
    """Px4x3: a rectangle round the part that was seen, corners in order."""

    def __len__(self) -> int:
        return len(self.offsets)


NO_PLANES = MapPlanes(np.empty((0, 3)), np.empty(0), np.empty((0, 4, 3)))


@dataclass(frozen=True)
class Map:
    """A snapshot of the map. Everything is in the `map` frame, in metres and radians."""

    mode: str
    is_level: bool
    """Whether a vertical was found, so that z is up."""
    floor_height: float
    """z of the floor; NaN if it is not known."""
    keyframes: Trajectory
    """The optical frame of each keyframe. A keyframe's id is its index."""
    loops: Array
    """Lx2 ids of the keyframes that each closed loop joins."""
    wall_angles: Array
    """The azimuth of each horizontal direction (a wall's normal), in [0, pi)."""
    planes: MapPlanes
    points: Array
    """Nx3 float32: a thinned cloud of what was seen."""
    point_shades: Array
    """N uint8 grey values."""
    grid: OccupancyGrid
    mode_arrays: Mapping[str, Array]
    """The measurements that the mode built the map from; see docs/reference/formats.md."""
    lines: Array = field(default_factory=lambda: np.empty((0, 2, 3)))
    """Lx2x3: the ends of each line landmark."""

    @property
    def landmark_count(self) -> int:
        """Planes and lines; in a mode whose only landmarks are its points, those."""
        if self.mode in POINT_MODES:
            return len(self.points)
        return len(self.planes) + len(self.lines)
