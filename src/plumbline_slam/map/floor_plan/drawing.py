"""The floor plan of a map. docs/reference/floor_plan.md gives the method."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array, stretches
from plumbline_slam.map.floor_plan.doors import MAX_THICKNESS, find_doors
from plumbline_slam.map.floor_plan.faces import Face, find_faces
from plumbline_slam.map.floor_plan.lines import with_lines
from plumbline_slam.map.floor_plan.plan import FloorPlan, Room
from plumbline_slam.map.floor_plan.regions import MIN_FREE_AREA, visited_regions
from plumbline_slam.map.floor_plan.rooms import (
    FURNITURE_DEPTH,
    FURNITURE_LENGTH,
    MIN_SEEN,
    STEP,
    WallLine,
    door_spans,
    room_outlines,
)
from plumbline_slam.map.grid.cells import centres_of, values_at
from plumbline_slam.map.slam_map import FREE, OCCUPIED, Map, OccupancyGrid

MAX_UNSEEN = 0.6
"""Maximum unobserved length of a wall that is still drawn closed, in metres."""
CLEAR_OF_WALL, END_REACH = 4, 3
"""In units of `STEP`: the distance beyond which an obstacle is not the wall itself, and that from a
gap in a wall to the front of furniture whose end hides it."""
MIN_PIECE = 0.1
"""Metres. A shorter piece of wall, between a door and a corner, is not drawn."""
DOOR_REACH = 0.45
"""Distance to either side of a door at which its two rooms are looked up, in metres."""
SAME_ROOM = 0.5
"""Fraction of a region that a room must contain to own it."""


def draw_floor_plan(slam_map: Map) -> FloorPlan:
    """The walls, doors and visited rooms of a map; none if it is empty or not level."""
    if not (slam_map.is_level and len(slam_map.keyframes)):
        return FloorPlan()
    grid, faces = slam_map.grid, find_faces(slam_map)
    faces = with_lines(faces, slam_map)
    doors = find_doors(faces, grid)
    labels = visited_regions(grid, faces, doors, slam_map.keyframes.positions[:, :2])
    rooms: list[Room] = []
    walls: list[Face] = []
    for label in range(1, labels.max() + 1):
        region = centres_of(labels == label, grid)
        if (_rooms_at(region[:: 1 + len(region) // 100], rooms) >= 0).mean() > SAME_ROOM:
            continue
        for outline in room_outlines(label, labels, grid, faces, doors):
            parts = [part for side in outline for part in _seen_and_open(side, grid)]
            corners = np.array([face.ends[0] for face, _ in parts])
            room = Room(corners, np.array([is_seen for _, is_seen in parts]))
            if room.area >= MIN_FREE_AREA and room.is_seen.any():
                rooms.append(room)
                walls += [face for face, is_seen in parts if is_seen]
    doors = doors[[_leads_out(door, rooms) for door in doors]] if len(doors) else doors
    walls += [face for face in faces if _is_wall_elsewhere(face, rooms)]
    pieces = [piece.ends for wall in walls for piece in _between_doors(wall, doors)]
    return FloorPlan(np.reshape(pieces, (-1, 2, 2)), doors, tuple(rooms))


def _rooms_at(points: Array, rooms: Sequence[Room], reach: float = 0.0) -> Array:
    """The index of the room that each point is in, or within `reach` of; -1 if none."""
    found = np.full(len(points), -1)
    for index, room in enumerate(rooms):
        outline = room.corners.astype(np.float32)
        depths = [cv2.pointPolygonTest(outline, point, True) for point in points.tolist()]
        found[np.array(depths) > -reach] = index
    return found


def _seen_and_open(side: WallLine, grid: OccupancyGrid) -> list[tuple[Face, bool]]:
    """Split a side into (face, is seen) parts. A wall continues behind furniture."""
    face = side.line
    count = max(round(face.length / STEP), 1)
    bounds = np.linspace(*face.span, count + 1)
    along = (bounds[:-1] + bounds[1:]) / 2
    is_on = (along[:, None] >= side.spans[:, 0]) & (along[:, None] <= side.spans[:, 1])
    is_seen = np.asarray(is_on.any(axis=1))
    if is_seen.sum() * STEP < min(MIN_SEEN, face.length / 2):
        return [(face, False)]
    before = values_at(
        grid.cells, grid, face.at(along[:, None], np.arange(-STEP, FURNITURE_DEPTH, STEP))
    )
    is_through = (before[:, :CLEAR_OF_WALL] == FREE).all(axis=1)
    is_hidden = (before == OCCUPIED).any(axis=1) & ~is_through
    is_wall = np.ones(count, bool)
    for first, last in stretches(~is_seen):
        beside = before[max(first - END_REACH, 0) : last + END_REACH, CLEAR_OF_WALL:]
        is_behind_end = (
            (last - first) * STEP <= FURNITURE_DEPTH
            and (beside == OCCUPIED).any(axis=0).sum() * STEP >= MIN_SEEN
            and not is_through[first:last].any()
        )
        unseen = (~is_hidden[first:last]).sum() * STEP
        is_wall[first:last] = is_behind_end or unseen <= MAX_UNSEEN
    cuts = [0, *(np.flatnonzero(np.diff(is_wall)) + 1), count]
    return [
        (replace(face, span=(bounds[first], bounds[last])), bool(is_wall[first]))
        for first, last in pairwise(cuts)
    ]


def _leads_out(door: Array, rooms: Sequence[Room]) -> bool:
    """Whether a door is in a room's outline. A gap between two pieces of furniture is not."""
    x, y = (door[1] - door[0]) * DOOR_REACH / np.linalg.norm(door[1] - door[0])
    before, behind = _rooms_at(door.mean(axis=0) + np.array([[-y, x], [y, -x]]), rooms)
    return bool(before != behind)


def _is_wall_elsewhere(face: Face, rooms: Sequence[Room]) -> bool:
    """Whether a face is a wall that no outline holds: one seen through a door, or a partition."""
    if not (face.is_tall or face.length > FURNITURE_LENGTH):
        return False
    places = face.at(np.linspace(*face.span, 7)[1:-1], STEP)
    is_near = _rooms_at(places, rooms, MAX_THICKNESS) >= 0
    is_deep = _rooms_at(places, rooms, -MAX_THICKNESS) >= 0
    return bool(not is_near.any() or (face.is_tall and is_deep.mean() > SAME_ROOM))


def _between_doors(wall: Face, doors: Array) -> list[Face]:
    gaps = np.clip(np.sort(door_spans(wall, doors), axis=0), *wall.span)
    spans = np.reshape([wall.span[0], *gaps.ravel(), wall.span[1]], (-1, 2))
    is_whole = not np.diff(gaps).any()
    return [
        replace(wall, span=(first, last))
        for first, last in spans
        if last - first > (0.0 if is_whole else MIN_PIECE)
    ]
