"""A room's outline: the walls that enclose its free space with the least left unseen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.map.floor_plan import cells as floor_cells
from plumbline_slam.map.floor_plan.doors import IN_LINE, MAX_THICKNESS, PARALLEL
from plumbline_slam.map.floor_plan.faces import Face
from plumbline_slam.map.grid.cells import centres_of, values_at
from plumbline_slam.map.slam_map import OccupancyGrid

STEP = 0.05
"""Spacing of the samples along a face, in metres."""
FURNITURE_DEPTH, FURNITURE_LENGTH = 1.2, 2.3
"""Maximum extent of furniture out from a wall, and along it, in metres."""
BEFORE = np.arange(0.1, FURNITURE_DEPTH, STEP)
"""Offsets in front of a face at which its room is looked up, in metres."""
MIN_SEEN = 0.3
"""Metres of a wall that must border on a room."""
MAX_BEHIND, BEHIND = 0.1, 0.15
"""A face bounds a room if under `MAX_BEHIND` m^2 of the room lie over `BEHIND` metres behind it."""
BESIDE = 0.8
"""Margin past a face's ends within which that area is counted, in metres."""
NEAR_OFFSET = 0.04
"""Distance from the median offset within which a wall's faces are averaged, in metres."""
MAX_STEP = 0.45
"""Distance within which a low, parallel face is merged into a long wall, in metres."""
EDGE_QUANTILE = 0.002
"""Fraction of a room's free space that may lie beyond an unobserved side."""
EDGE_GAP = 0.25
"""A wall within this distance of the free space's end replaces an open side, in metres."""
MARGIN = 1.5
"""Margin round its free space within which a room lies, in metres."""
SEEN_COST = 0.1
"""Cost per metre of outline along an observed wall. Any other metre costs 1."""
FREE_GAIN, UNKNOWN_COST = 6.0, 0.3
"""Per square metre: the gain of the room's free space (and cost of another's); cost of the rest."""
SAMPLE = 0.1
"""Spacing of the samples that measure those areas, in metres."""


@dataclass(frozen=True)
class WallLine:
    """The line of one of a room's walls, and its observed intervals (Sx2)."""

    line: Face
    spans: Array

    def seen_between(self, first: float, last: float) -> float:
        """Observed length within the interval, in metres."""
        return min(float(np.diff(np.clip(self.spans, first, last)).sum()), last - first)


@dataclass(frozen=True)
class RoomSide:
    """A straight side of a room. Its normal points into the room."""

    face: Face
    spans: Array
    """The intervals (Sx2) of its line on which the wall was observed."""


def room_outlines(
    label: int, labels: Array, grid: OccupancyGrid, faces: Sequence[Face], doors: Array
) -> list[list[RoomSide]]:
    """The outline of the region with this label, anticlockwise; two or more if it is a ring."""
    free = centres_of(labels == label, grid)
    own = [face for face in faces if _borders(face, label, labels, grid)]
    walls = [
        _with_doors(wall, doors)
        for wall in _in_lines(own)
        if _is_wall(wall, free, label, labels, grid) and not _stands_before(wall, own)
    ]
    if not walls:
        return []
    walls = _without_steps(walls)
    edges = _open_sides(walls, free)
    walls = walls[: floor_cells.MAX_LINES - len(edges)] + edges
    normals = np.array([wall.line.normal for wall in walls])
    offsets = np.array([wall.line.offset for wall in walls])
    low, high = free.min(axis=0) - MARGIN, free.max(axis=0) + MARGIN
    sides = floor_cells.cut_box(low, high, normals, offsets)

    axes = (np.arange(first, last, SAMPLE) for first, last in zip(low, high, strict=True))
    samples = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    found = values_at(labels, grid, samples, 0)
    worth = np.where(found == label, FREE_GAIN, np.where(found > 0, -FREE_GAIN, -UNKNOWN_COST))
    names, owners = np.unique(floor_cells.cells_of(samples, normals, offsets), return_inverse=True)
    gains = dict(zip(names.tolist(), np.bincount(owners, worth) * SAMPLE**2, strict=True))
    costs = np.array([_cost(side, walls) for side in sides])
    loops = floor_cells.outlines(sides, floor_cells.cheapest_cells(sides, costs, gains))
    return [[_room_side(side, walls) for side in loop] for loop in loops if len(loop) > 2]


def _places(span: Sequence[float] | Array) -> Array:
    return np.arange(span[0] + STEP / 2, span[1], STEP)


def _borders(face: Face, label: int, labels: Array, grid: OccupancyGrid) -> bool:
    """Whether region `label` is the nearest one in front of enough of the face."""
    found = values_at(labels, grid, face.at(_places(face.span)[:, None], BEFORE), 0)
    first = found[np.arange(len(found)), (found > 0).argmax(axis=1)]
    return bool((first == label).sum() * STEP >= min(MIN_SEEN, face.length / 2))


def _in_lines(faces: Sequence[Face]) -> list[WallLine]:
    """The faces gathered by the line that they lie on, the longest first."""
    groups: list[list[Face]] = []
    for face in sorted(faces, key=lambda face: -face.length):
        middle = face.ends.mean(axis=0)
        for group in groups:
            first = group[0]
            if (
                first.normal @ face.normal > PARALLEL
                and abs(middle @ first.normal - first.offset) < IN_LINE
            ):
                group.append(face)
                break
        else:
            groups.append([face])
    return [_line_of(group) for group in groups]


def _line_of(faces: Sequence[Face]) -> WallLine:
    ends, lengths = np.array([f.ends for f in faces]), np.array([f.length for f in faces])
    offsets = ends.mean(axis=1) @ faces[0].normal
    # A median, since doors and pictures stand proud of their wall.
    middle = offsets[np.argmin(np.abs(offsets[:, None] - offsets) @ lengths)]
    offset = np.average(offsets, weights=lengths * (np.abs(offsets - middle) < NEAR_OFFSET))
    line = replace(faces[0], offset=float(offset), is_tall=any(f.is_tall for f in faces))
    return WallLine(line, ends @ line.tangent)


def _is_wall(wall: WallLine, free: Array, label: int, labels: Array, grid: OccupancyGrid) -> bool:
    """Not furniture: too tall or long for it, or with another room or none of this one behind."""
    line = wall.line
    if line.is_tall or wall.seen_between(-math.inf, math.inf) > FURNITURE_LENGTH:
        return True
    depths, alongs = line.offset - free @ line.normal, free @ line.tangent
    is_behind = (depths > BEHIND) & (depths < FURNITURE_DEPTH)
    is_behind &= (alongs > line.span[0] - BESIDE) & (alongs < line.span[1] + BESIDE)
    if is_behind.sum() * grid.resolution**2 < MAX_BEHIND:
        return True
    behind = line.at(_places(line.span)[:, None], -np.arange(STEP, MAX_THICKNESS, STEP))
    found = values_at(labels, grid, behind, 0)
    return bool(((found > 0) & (found != label)).any(axis=1).sum() * STEP >= MIN_SEEN)


def _stands_before(wall: WallLine, faces: Sequence[Face]) -> bool:
    """Whether a short face has a tall one of its room behind it: furniture from wall to wall."""
    line = wall.line
    if line.is_tall or line.length > FURNITURE_LENGTH:
        return False
    return any(
        face.is_tall
        and face.normal @ line.normal > PARALLEL
        and BEHIND < line.offset - face.ends.mean(axis=0) @ line.normal < FURNITURE_DEPTH
        and wall.seen_between(*face.ends @ line.tangent) >= MIN_SEEN
        for face in faces
    )


def _without_steps(walls: Sequence[WallLine]) -> list[WallLine]:
    """Merge the slightly offset copies of a wall in a drifted grid into the best observed one."""
    kept: list[WallLine] = []
    for wall in sorted(walls, key=lambda wall: -wall.seen_between(-math.inf, math.inf)):
        line, middle = wall.line, wall.line.ends.mean(axis=0)
        for index, other in enumerate(kept):
            if (
                not line.is_tall
                and line.normal @ other.line.normal > PARALLEL
                and abs(middle @ other.line.normal - other.line.offset) < MAX_STEP
                and other.seen_between(-math.inf, math.inf) > FURNITURE_LENGTH
            ):
                spans = line.at(wall.spans) @ other.line.tangent
                kept[index] = replace(other, spans=np.vstack([other.spans, spans]))
                break
        else:
            kept.append(wall)
    return kept


def _with_doors(wall: WallLine, doors: Array) -> WallLine:
    return replace(wall, spans=np.vstack([wall.spans, door_spans(wall.line, doors)]))


def door_spans(face: Face, doors: Array) -> Array:
    """The intervals (Dx2) along a face of the doors that are in its wall."""
    is_in_wall = np.abs(doors @ face.normal - face.offset).max(axis=1) < MAX_THICKNESS
    return np.sort(doors[is_in_wall] @ face.tangent, axis=1)


def _open_sides(walls: Sequence[WallLine], free: Array) -> list[WallLine]:
    """Where the free space ends without a wall, along and across the longest wall."""
    main, edges = walls[0].line, []
    for normal in (main.normal, main.tangent, -main.normal, -main.tangent):
        offset = float(np.quantile(free @ normal, EDGE_QUANTILE))
        beside = [w.line.offset for w in walls if w.line.normal @ normal > PARALLEL]
        if min(beside, default=math.inf) > offset + EDGE_GAP:
            edges.append(WallLine(Face(normal, offset, (0.0, 0.0)), np.empty((0, 2))))
    return edges


def _cost(side: floor_cells.Side, walls: Sequence[WallLine]) -> float:
    length = abs(side.end - side.start)
    if not side.is_before_line:
        return length
    wall = walls[side.line]
    first = side.start.real * wall.line.normal[1] - side.start.imag * wall.line.normal[0]
    return length - (1 - SEEN_COST) * wall.seen_between(first, first + length)


def _room_side(side: floor_cells.Side, walls: Sequence[WallLine]) -> RoomSide:
    run = side.end - side.start
    start, normal = np.array([side.start.real, side.start.imag]), np.array([-run.imag, run.real])
    normal /= abs(run)
    first = float(start @ (normal[1], -normal[0]))
    face = Face(normal, float(start @ normal), (first, first + abs(run)))
    return RoomSide(face, walls[side.line].spans if side.is_before_line else np.empty((0, 2)))
