"""The map as users see it, the same for every mode."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry.trajectory import Trajectory

UNKNOWN, FREE, OCCUPIED = -1, 0, 100
SESSION_STARTS = "run_starts"
"""The mode's array that holds each session's first row, if there are several."""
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
    """The optical frame of each keyframe, session after session."""
    loops: Array
    """Lx2 rows of the keyframes that each loop joins, within a session or between two."""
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
    def keyframe_ids(self) -> Array:
        """Kx2: each keyframe's session, and its index there. Extending the map changes neither."""
        starts, rows = (
            self.mode_arrays.get(SESSION_STARTS, np.zeros(1, np.int64)),
            np.arange(len(self.keyframes)),
        )
        sessions = np.searchsorted(starts, rows, "right") - 1
        return np.column_stack([sessions, rows - starts[sessions]])

    @property
    def landmark_count(self) -> int:
        """Planes and lines; in a mode whose only landmarks are its points, those."""
        if self.mode in POINT_MODES:
            return len(self.points)
        return len(self.planes) + len(self.lines)
