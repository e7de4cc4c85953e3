"""What is written on a floor plan, and where, so that no two labels overlap."""

import math
from dataclasses import dataclass, field

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.map.floor_plan.plan import FloorPlan, Room

SCALES = (50, 100, 200)
"""The usual scales (1:n) of building plans. A larger building gets a larger sheet."""
MAX_DRAWING_SIZE = 0.25
"""Maximum size of the drawing on paper, along its longer side, in metres."""
TEXT_SIZE = 0.0026
"""Text height on paper, in metres."""
LETTER_WIDTH = 0.64
DIMENSION_OFFSET = 1.6
"""Width of a letter, and distance from a wall to its dimension line, in units of text size."""
NAME_GROWTH = 1.35
"""Text size of a room's name and area, relative to other text."""
PLACES_ALONG = (0.5, 0.35, 0.65, 0.2, 0.8)
"""Fractions along a side at which its length may be written, best first."""
CENTRE_CLEARANCE = 0.9
"""Minimum clearance of a room's centre from the walls, as a fraction of the greatest."""
STEEPEST_READING = math.radians(80.0)
"""Text that would run down more steeply is turned round, so that it reads from the right."""
FLUSH = 0.05
"""Metres from a room's side within which a wall is part of it."""


@dataclass(frozen=True)
class Dimension:
    """A length, written on a line beside what it measures."""

    ends: Array
    """2x2: the ends of the measured segment."""
    offset: Array
    """Vector from that segment to the dimension line."""
    place: Array
    """The middle of the text."""
    text: str


@dataclass(frozen=True)
class RoomLabel:
    place: Array
    lines: tuple[str, ...]


@dataclass(frozen=True)
class Labels:
    """The labels that fit on the plan."""

    rooms: list[RoomLabel] = field(default_factory=list)
    doors: list[Dimension] = field(default_factory=list)
    walls: list[Dimension] = field(default_factory=list)


def room_name(index: int) -> str:
    return f"Room {index + 1}"


def area_text(room: Room) -> str:
    """A room that is not closed has at least the area that was seen."""
    return f"{'' if room.is_closed else '≥ '}{room.area:.1f} m²"


def sides_of(room: Room) -> Array:
    """Nx2x2: from each corner to the next."""
    return np.stack([room.corners, np.roll(room.corners, -1, axis=0)], axis=1)


def open_sides(plan: FloorPlan) -> Array:
    """Nx2x2: the sides of rooms along which no wall was seen."""
    unseen = [sides_of(room)[~room.is_seen] for room in plan.rooms]
    return np.concatenate([np.empty((0, 2, 2)), *unseen])


def points_of(plan: FloorPlan) -> Array:
    """Nx2: every end and corner. None in an empty plan."""
    parts = [plan.walls, plan.doors, *(room.corners for room in plan.rooms)]
    return np.concatenate([part.reshape(-1, 2) for part in parts])


def centre_of(room: Room) -> Array:
    """A point well inside, which the centroid of an L or a U is not."""
    import shapely

    outline = shapely.Polygon(room.corners)
    deep = outline.buffer(-CENTRE_CLEARANCE * shapely.maximum_inscribed_circle(outline).length)
    return np.array(shapely.shortest_line(deep, deep.centroid).coords[0])


def scale_of(plan: FloorPlan) -> int:
    """The n of the scale 1:n at which to print it."""
    size = np.ptp(points_of(plan), axis=0).max()
    return next((scale for scale in SCALES if size / scale <= MAX_DRAWING_SIZE), SCALES[-1])


def reading_angle(ends: Array) -> float:
    """The direction of text along a segment, in radians, such that it is not upside down."""
    x, y = ends[1] - ends[0]
    return (math.atan2(y, x) + STEEPEST_READING) % math.pi - STEEPEST_READING


def label_plan(plan: FloorPlan, text_size: float) -> Labels:
    """Rooms first, then doors, then walls from the longest down. `text_size` is in metres."""
    labels, sheet = Labels(), _Sheet(text_size)
    for index, room in enumerate(plan.rooms):
        label = RoomLabel(centre_of(room), (room_name(index), area_text(room)))
        sheet.reserve(label)
        labels.rooms.append(label)
    for door in plan.doors:
        labels.doors.extend(sheet.dimension(door, 0.0))
    sides = [side for room in plan.rooms for side in sides_of(room)[room.is_seen]]
    for side in sorted(sides + _lone_walls(plan), key=lambda ends: -math.dist(*ends)):
        labels.walls.extend(sheet.dimension(side, DIMENSION_OFFSET))
    return labels


def _lone_walls(plan: FloorPlan) -> list[Array]:
    """The walls that bound no room."""
    outlines = [room.corners.astype(np.float32) for room in plan.rooms]
    return [
        wall
        for wall, middle in zip(plan.walls, plan.walls.mean(axis=1).tolist(), strict=True)
        if all(abs(cv2.pointPolygonTest(outline, middle, True)) > FLUSH for outline in outlines)
    ]


class _Sheet:
    """The boxes that labels have taken."""

    def __init__(self, text_size: float) -> None:
        self._size = text_size
        self._centres, self._halves = np.empty((0, 2)), np.empty((0, 2))

    def reserve(self, label: RoomLabel) -> None:
        letters = np.array([LETTER_WIDTH * max(map(len, label.lines)), len(label.lines)])
        self._take(label.place, letters * NAME_GROWTH * self._size / 2)

    def dimension(self, ends: Array, offset: float) -> list[Dimension]:
        """On the left of the segment, which is the inside of a room; none if it does not fit."""
        length = math.dist(*ends)
        text = f"{length:.2f}"
        width = LETTER_WIDTH * len(text) * self._size
        along = ends[1] - ends[0]
        for share in PLACES_ALONG:
            if min(share, 1 - share) * length < width / 2:
                break
            shift = np.array([-along[1], along[0]]) / length * offset * self._size
            half = (np.abs(along) * width + np.abs(along[::-1]) * self._size) / length / 2
            place = ends[0] + share * along + shift
            if not (np.abs(self._centres - place) < self._halves + half).all(axis=1).any():
                self._take(place, half)
                return [Dimension(ends, shift, place, text)]
        return []

    def _take(self, centre: Array, half: Array) -> None:
        self._centres = np.vstack([self._centres, centre])
        self._halves = np.vstack([self._halves, half])
