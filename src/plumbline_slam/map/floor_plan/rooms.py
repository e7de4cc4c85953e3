"""A room's outline: the walls that enclose its free space with the least left unseen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from plumbline_slam.core.arrays import Array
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
MAX_LINES = 60
"""Maximum number of lines that cut a room into cells. `sums_in` has one bit for each."""
ON_LINE = 1e-5
"""Metres within which a cell's corner, which is rounded, is on a wall's line."""
SEEN_COST = 0.1
"""Cost per metre of outline along an observed wall. Any other metre costs 1."""
FREE_GAIN, UNKNOWN_COST = 6.0, 0.3
"""Per square metre: the gain of the room's free space (and cost of another's); cost of the rest."""
SAMPLE = 0.1
"""Spacing of the samples that measure those areas, in metres."""


@dataclass(frozen=True)
class WallLine:
    """A wall's line or a room's side, facing into the room, and its observed intervals (Sx2)."""

    line: Face
    spans: Array

    def seen_between(self, first: float, last: float) -> float:
        """Observed length within the interval, in metres."""
        return min(float(np.diff(np.clip(self.spans, first, last)).sum()), last - first)


def room_outlines(
    label: int, labels: Array, grid: OccupancyGrid, faces: Sequence[Face], doors: Array
) -> list[list[WallLine]]:
    """The outline of the region with this label, anticlockwise; two or more if it is a ring."""
    # Shapely is loaded late: a run needs it only for its report.
    from plumbline_slam.map.floor_plan.cells import cheapest_cells, cut_box, outlines, sums_in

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
    walls = walls[: MAX_LINES - len(edges)] + edges
    low, high = free.min(axis=0) - MARGIN, free.max(axis=0) + MARGIN
    reach = np.array([-1, 1]) * math.dist(low, high)
    lines = np.array([wall.line.at(low @ wall.line.tangent + reach) for wall in walls])

    axes = (np.arange(first, last, SAMPLE) for first, last in zip(low, high, strict=True))
    samples = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    found = values_at(labels, grid, samples, 0)
    worth = np.where(found == label, FREE_GAIN, np.where(found > 0, -FREE_GAIN, -UNKNOWN_COST))
    cells = cut_box(low, high, lines)
    gains = sums_in(cells, lines, samples, worth * SAMPLE**2)
    chosen = cheapest_cells(cells, gains, partial(_costs, walls=walls))
    return [_room_sides(sides, walls) for sides in outlines(chosen)]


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


def _costs(sides: Array, walls: Sequence[WallLine]) -> Array:
    lines = _room_sides(sides, walls)
    seen = [side.seen_between(*side.line.span) for side in lines]
    return np.array([side.line.length for side in lines]) - (1 - SEEN_COST) * np.array(seen)


def _room_sides(sides: Array, walls: Sequence[WallLine]) -> list[WallLine]:
    """Each side (Sx2x2) with the intervals of the wall that it lies on, if that faces its left."""
    runs = sides[:, 1] - sides[:, 0]
    lengths = np.linalg.norm(runs, axis=1)
    lefts = runs[:, ::-1] * (-1, 1) / lengths[:, None]
    normals = np.array([wall.line.normal for wall in walls])
    offsets = np.array([wall.line.offset for wall in walls])
    is_on = (np.abs(sides @ normals.T - offsets).max(axis=1) < ON_LINE) & (lefts @ normals.T > 0)
    found = []
    for start, left, length, on in zip(sides[:, 0], lefts, lengths, is_on, strict=True):
        wall = walls[on.argmax()]
        if not on.any():
            wall = WallLine(Face(left, float(start @ left), (0.0, 0.0)), np.empty((0, 2)))
        first = float(start @ wall.line.tangent)
        face = Face(wall.line.normal, wall.line.offset, (first, first + length))
        found.append(WallLine(face, wall.spans))
    return found
