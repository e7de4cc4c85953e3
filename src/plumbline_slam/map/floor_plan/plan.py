"""A floor plan: walls, door openings and rooms, in metres in the map frame."""

from dataclasses import dataclass, field

import numpy as np

from plumbline_slam.core.arrays import Array


def _no_segments() -> Array:
    return np.zeros((0, 2, 2))


@dataclass(frozen=True)
class Room:
    """A room's outline, along the inner faces of its walls."""

    corners: Array
    """N x 2, anticlockwise."""
    is_seen: Array
    """N booleans: whether the side from each corner to the next is a wall that was seen.

    A side that is not seen only marks how far the room is known. It is drawn open.
    """

    @property
    def area(self) -> float:
        """The area inside the outline, in square metres. An open room may be larger."""
        x, y = (self.corners - self.corners[0]).T
        return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2

    @property
    def lengths(self) -> Array:
        """The length of the side from each corner to the next, doors included."""
        return np.linalg.norm(np.roll(self.corners, -1, axis=0) - self.corners, axis=1)

    @property
    def is_closed(self) -> bool:
        """Whether every side was seen."""
        return bool(np.all(self.is_seen))


@dataclass(frozen=True)
class FloorPlan:
    """The walls, doors and rooms of a map. `FloorPlan()` is the empty plan."""

    walls: Array = field(default_factory=_no_segments)
    """W x 2 x 2: the two ends of each face of a wall, without its door openings."""
    doors: Array = field(default_factory=_no_segments)
    """D x 2 x 2: the two jambs of each door opening."""
    rooms: tuple[Room, ...] = ()
