"""The rooms and doorways of a flat. Sizes are in metres."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.sim.scene import placed
from plumbline_slam.sim.walls import Wall, walls_of

WALL_THICKNESS = 0.12
DOORWAY_WIDTH = 0.82
DOORWAY_INSET = 0.7
"""The middle of a doorway is at least this far from a corner."""
HALL_LENGTHS, HALL_WIDTHS = (7.0, 7.8), (1.3, 1.6)
ROOM_DEPTHS = (3.0, 3.6)
"""Depth range of the rooms beside the hall."""
END_ROOM_SIDES = (4.0, 4.7)
ROOM_SHARES = (0.85, 1.15)
"""Range of the relative lengths of the rooms along one side of the hall."""
WING_PASSAGE = 1.5
"""Extra hall length before a wing, which would otherwise cut into the rooms beside the hall."""


@dataclass(frozen=True)
class Room:
    """A convex room."""

    corners: Array
    """Nx2, anticlockwise. The first two lie along one of the room's axes."""

    @property
    def walls(self) -> list[Wall]:
        return walls_of(self.corners)

    @property
    def middle(self) -> Array:
        return self.corners.mean(axis=0)

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The frame at the middle of the rectangle round the room, and that rectangle's sides."""
        world_from_corner = self.walls[0].frame(0.0)
        corners = on_floor(se3.invert(world_from_corner), self.corners)
        x, y = (corners.min(axis=0) + corners.max(axis=0)) / 2
        return world_from_corner @ placed(x, y, 0.0), np.ptp(corners, axis=0)

    def holds(self, points: Array) -> Array:
        """Whether each of the points (Nx2) is inside."""
        return np.all([beside(wall, points)[:, 1] > 0 for wall in self.walls], axis=0)


@dataclass(frozen=True)
class FloorPlan:
    """A hall with rooms along both sides and one at its end."""

    hall: Room
    rooms: list[Room]
    """In order round the hall."""
    end_room: Room
    """The largest of `rooms`."""
    doorways: list[Array]
    """Frames on the floor in the middle of each opening, with x along the wall."""

    def openings(self, wall: Wall) -> list[float]:
        """Distances along `wall` of its doorways' centres, in ascending order."""
        places = beside(wall, np.array(self.doorways)[:, :2, 3])
        return sorted(x for x, y in places if 0 < x < wall.length and abs(y) < WALL_THICKNESS)


def on_floor(a_from_b: Array, points: Array) -> Array:
    """Transform 2-D points (Nx2) from a level frame b to frame a."""
    return points @ a_from_b[:2, :2].T + a_from_b[:2, 3]


def beside(wall: Wall, points: Array) -> Array:
    """How far along `wall` and out from it the points (Nx2) are."""
    return on_floor(se3.invert(wall.frame(0.0)), points)


def rectangle(left: float, right: float, near: float, far: float) -> Array:
    """The corners, anticlockwise."""
    return np.array([[left, near], [right, near], [right, far], [left, far]])


def random_plan(rng: np.random.Generator, wing_turn: float) -> FloorPlan:
    """The hall runs along x. The room at its end is turned by `wing_turn` radians."""
    length, half_width = rng.uniform(*HALL_LENGTHS), rng.uniform(*HALL_WIDTHS) / 2
    end, skew = length + (WING_PASSAGE if wing_turn else 0.0), half_width * np.tan(wing_turn)
    corners = rectangle(0.0, end, -half_width, half_width)
    corners[1:3, 0] += skew, -skew
    hall = Room(corners)
    right, far_end, left, _ = hall.walls
    counts = rng.permutation([2, int(rng.integers(2, 4))])
    right_rooms, right_doorways = _row(rng, right.frame(length), length, counts[0])
    left_rooms, left_doorways = _row(rng, left.frame(left.length), length, counts[1])

    world_from_end = _behind(far_end.frame(far_end.length / 2))
    width, depth = rng.uniform(*END_ROOM_SIDES, 2)
    start = -width * rng.uniform(0.4, 0.6)
    end_room = Room(on_floor(world_from_end, rectangle(start, start + width, 0.0, depth)))
    doorways = [*right_doorways, world_from_end @ placed(0, -WALL_THICKNESS / 2, 0), *left_doorways]
    return FloorPlan(hall, [*right_rooms[::-1], end_room, *left_rooms[::-1]], end_room, doorways)


def _behind(world_from_wall: Array) -> Array:
    """The frame on the other side of a wall, with y into the room there."""
    return world_from_wall @ placed(0, -WALL_THICKNESS, 0, np.pi)


def _row(
    rng: np.random.Generator, world_from_wall: Array, length: float, count: int
) -> tuple[list[Room], list[Array]]:
    """The rooms behind the `length` of wall that ends at this frame, and their doorways."""
    world_from_row, depth = _behind(world_from_wall), rng.uniform(*ROOM_DEPTHS)
    shares = np.cumsum([0.0, *rng.uniform(*ROOM_SHARES, count)])
    rooms, doorways = [], []
    for start, next_start in pairwise((length + WALL_THICKNESS) * shares / shares[-1]):
        end = next_start - WALL_THICKNESS
        rooms.append(Room(on_floor(world_from_row, rectangle(start, end, 0.0, depth))))
        along = rng.uniform(start + DOORWAY_INSET, end - DOORWAY_INSET)
        doorways.append(world_from_row @ placed(along, -WALL_THICKNESS / 2, 0))
    return rooms, doorways
