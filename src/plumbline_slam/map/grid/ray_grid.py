"""An occupancy grid from level rays: of sonars, laser scanners or the floor's boundary.

All rays first clear the space before their echoes. A narrow ray's echo then counts for the cell
where it ends. A wide one's came from somewhere on an arc, and goes to the part of that arc which
the other rays cleared least, so that it neither smears a wall nor closes a doorway. This is done
twice: the second time, a ray whose echo was lost stops at the obstacles found the first time.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from pydantic import Field

from plumbline_slam.core.arrays import Array, joined
from plumbline_slam.core.kernels import kernel
from plumbline_slam.core.settings import Settings
from plumbline_slam.map.grid.extent import unknown_grid
from plumbline_slam.map.slam_map import FREE, OCCUPIED, UNKNOWN, OccupancyGrid

WIDE_BEAM = math.radians(5.0)
"""Beam width above which a ray is treated as a cone instead of a line."""
MAX_SPREAD = math.radians(120.0)
"""Cap on a cone's width."""
STOP_SHORT = 1.0
"""A ray clears no cell this near (in cells) to its echo."""
SILENT_REACH = 0.5
"""Fraction of its range that a cone with no echo clears: an oblique wall gives no echo either."""
OCCUPIED_SHARE = 0.25
"""Fraction of the rays that tested a cell which must find an obstacle for it to be occupied."""
BARRIER_SHARE = 0.1
"""Hit fraction of a cell that stops a ray with no echo, whose echo was then probably lost."""
MIN_ECHOES = 1.5
"""Minimum number of echoes for an occupied or barrier cell; one outlier cannot give it."""
SHARPNESS = 4
"""Exponent on a cell's hit fraction, in sharing a cone's echo among the cells of its arc."""
MAX_STEP = 1.0
"""Maximum step between successive positions, in metres. A longer one is a jump, not driven."""
MARKING_REACH = 0.1
"""Metres beside the robot over which an obstacle that it drove across is cleared too."""


class RayGridSettings(Settings):
    resolution: float = Field(default=0.05, ge=0.005, le=1.0)
    """The side of a grid cell, in metres."""
    robot_radius: float = Field(default=0.15, ge=0.0, le=5.0)
    """What came within this many metres of the robot's centre is free."""
    max_range: float = Field(default=4.0, gt=0.0, le=100.0)
    """A ray is followed for this many metres, and an echo from farther is no obstacle."""


@dataclass(frozen=True)
class Rays:
    """Level rays in a keyframe's ground frame (x forward, y left), as float32."""

    origins: Array
    directions: Array
    """Nx2 each; the directions are unit vectors."""
    distances: Array
    """N metres: to the echo, or as far as the way is known to be free."""
    has_echo: Array
    spreads: Array
    """N radians: the width of each beam."""

    def __post_init__(self) -> None:
        for name, column in vars(self).items():
            kind = bool if name == "has_echo" else np.float32
            object.__setattr__(self, name, np.asarray(column, kind))


NO_RAYS = Rays(np.empty((0, 2)), np.empty((0, 2)), np.empty(0), np.empty(0), np.empty(0))


def boundary_rays(points: Array, is_obstacle: Array, ground_from_camera: Array) -> Rays:
    """The rays from under the camera to the points that `floor_boundary` gives."""
    origin = ground_from_camera[:2, 3]
    distances = np.linalg.norm(points - origin, axis=1)
    origins, spreads = np.tile(origin, (len(points), 1)), np.zeros(len(points))
    return Rays(origins, (points - origin) / distances[:, None], distances, is_obstacle, spreads)


def stored_rays(rays: Sequence[Rays]) -> dict[str, Array]:
    """Each keyframe's rays, as the arrays of a map's file."""
    counts = np.array([len(each.distances) for each in rays], np.int64)
    columns = vars(joined(NO_RAYS, *rays))
    return {"ray_counts": counts, **{f"ray_{name}": column for name, column in columns.items()}}


def build_ray_grid(
    poses: Array, rays: Sequence[Rays], driven: Array, settings: RayGridSettings
) -> OccupancyGrid:
    """The grid for keyframes at `poses` (Kx3: x, y and yaw in the map), each with its `rays`.

    `driven` (Mx2) holds successive positions of the robot's centre in the map.
    """
    counts = np.array([len(of_keyframe.distances) for of_keyframe in rays], np.int64)
    poses = np.ascontiguousarray(poses, float).reshape(len(rays), 3)
    driven = np.asarray(driven, float).reshape(-1, 2)
    table = joined(NO_RAYS, *rays)
    columns = table.origins, table.directions, table.distances, table.has_echo, table.spreads
    beams, bounds = _place(poses, counts, *columns, settings.max_range)
    corners = [bounds] if len(beams) else []
    if len(driven):
        radius = settings.robot_radius + MARKING_REACH
        corners += [driven.min(axis=0) - radius, driven.max(axis=0) + radius]
    grid = unknown_grid(np.vstack([np.empty((0, 2)), *corners]), settings.resolution)
    per_metre = 1 / grid.resolution

    _to_cells(beams, grid.origin, per_metre)
    _stop_silent_rays(beams, _obstacles(*_count(beams, grid.cells.shape), BARRIER_SHARE))
    echoes, passes = _count(beams, grid.cells.shape)
    grid.cells[passes > 0] = FREE
    grid.cells[_obstacles(echoes, passes, OCCUPIED_SHARE)] = OCCUPIED
    path = (driven - grid.origin) * per_metre
    under, near = np.full((2, *grid.cells.shape), UNKNOWN, np.int8)
    _clear_path(path, settings.robot_radius * per_metre, MAX_STEP * per_metre, under)
    reach = (settings.robot_radius + MARKING_REACH) * per_metre
    _clear_path(path, reach, MAX_STEP * per_metre, near)
    grid.cells[_markings(grid.cells == OCCUPIED, under == FREE, near == FREE, per_metre)] = FREE
    grid.cells[under == FREE] = FREE
    return grid


def _markings(obstacles: Array, under: Array, near: Array, per_metre: float) -> Array:
    """The obstacles near the path that adjoin ones driven over, such as a threshold.

    Left there, they would make a doorway narrower than the robot that went through it.
    """
    crossed = obstacles & under
    if not crossed.any():
        return crossed
    side = 2 * math.ceil(MARKING_REACH * per_metre) + 3
    return obstacles & near & (cv2.dilate(crossed.view(np.uint8), np.ones((side, side))) > 0)


def _count(beams: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """How many echoes each cell gave, and how many rays passed through it."""
    echoes, passes = np.zeros(shape, np.float32), np.zeros(shape, np.int32)
    _clear_cones(beams, passes)
    _trace_lines(beams, echoes, passes)
    _share_arcs(beams, echoes, passes)
    return echoes, passes


def _obstacles(echoes: Array, passes: Array, share: float) -> Array:
    return (echoes >= MIN_ECHOES) & (echoes > share * (echoes + passes))


_BEAM = np.dtype(
    [(name, np.float32) for name in ("x", "y", "dx", "dy", "length", "spread")]
    + [("keyframe", np.int32), ("has_echo", np.bool_)],
    align=True,
)
"""A ray in the map: first in metres from the map's origin, then in cells from the grid's."""


@kernel
def _place(
    poses: Array,
    counts: Array,
    origins: Array,
    directions: Array,
    distances: Array,
    has_echo: Array,
    spreads: Array,
    max_range: float,
) -> tuple[Array, Array]:
    """The usable rays as `_BEAM`s, and the low and high corners of a box round them."""
    beams, count, last = np.empty(len(distances), _BEAM), 0, 0
    left, bottom, right, top = np.inf, np.inf, -np.inf, -np.inf
    for keyframe in range(len(poses)):
        cos, sin = math.cos(poses[keyframe, 2]), math.sin(poses[keyframe, 2])
        first, last = last, last + counts[keyframe]
        for i in range(first, last):
            x = poses[keyframe, 0] + cos * origins[i, 0] - sin * origins[i, 1]
            y = poses[keyframe, 1] + sin * origins[i, 0] + cos * origins[i, 1]
            dx = cos * directions[i, 0] - sin * directions[i, 1]
            dy = sin * directions[i, 0] + cos * directions[i, 1]
            if not (distances[i] > 0 and abs(x + y + dx + dy + spreads[i]) < math.inf):
                continue
            is_wide, length = spreads[i] > WIDE_BEAM, float(distances[i])
            length = min(length * (SILENT_REACH if is_wide and not has_echo[i] else 1), max_range)
            beam, count = beams[count], count + 1
            beam.x, beam.y, beam.dx, beam.dy, beam.length = x, y, dx, dy, length
            beam.spread = min(spreads[i], MAX_SPREAD) if is_wide else 0.0
            beam.keyframe, beam.has_echo = keyframe, has_echo[i] and distances[i] <= max_range
            end_x, end_y, aside = x + length * dx, y + length * dy, length * beam.spread / 2
            left, right = min(left, x, end_x - aside), max(right, x, end_x + aside)
            bottom, top = min(bottom, y, end_y - aside), max(top, y, end_y + aside)
    return beams[:count], np.array([[left, bottom], [right, top]])


@kernel
def _to_cells(beams: Array, corner: Array, per_metre: float) -> None:
    for i in range(len(beams)):
        beam = beams[i]
        beam.x, beam.y = (beam.x - corner[0]) * per_metre, (beam.y - corner[1]) * per_metre
        beam.length *= per_metre


@kernel
def _stop_silent_rays(beams: Array, barriers: Array) -> None:
    """End each ray that has no echo at the first barrier across it."""
    for i in range(len(beams)):
        beam = beams[i]
        if beam.has_echo:
            continue
        strands = int(beam.spread / WIDE_BEAM) + 1
        for strand in range(strands):
            angle = beam.spread * ((strand + 0.5) / strands - 0.5)
            dx, dy = _turned(beam.dx, beam.dy, math.cos(angle), math.sin(angle))
            last_row = int(beam.y)
            for step in range(math.ceil(beam.length)):
                row, column = _cell_along(beam.x, beam.y, dx, dy, step)
                # The second cell keeps a diagonal step from slipping through a slanted wall.
                if barriers[row, column] or barriers[last_row, column]:
                    beam.length = step
                    break
                last_row = row


@kernel
def _turned(x: float, y: float, cos: float, sin: float) -> tuple[float, float]:
    return cos * x - sin * y, cos * y + sin * x


@kernel
def _clear_cones(beams: Array, passes: Array) -> None:
    """Count the cones over each cell's centre, in `passes`, which must be zero.

    A cone marks only where it enters and leaves each row, and one sum along the rows fills all.
    """
    for i in range(len(beams)):
        beam = beams[i]
        radius = beam.length - STOP_SHORT
        if beam.spread == 0 or radius <= 0:
            continue
        cos, sin = math.cos(beam.spread / 2), math.sin(beam.spread / 2)
        left_x, left_y = _turned(beam.dx, beam.dy, cos, sin)
        right_x, right_y = _turned(beam.dx, beam.dy, cos, -sin)
        lowest = -1.0 if -beam.dy > cos else min(0.0, left_y, right_y)
        highest = 1.0 if beam.dy > cos else max(0.0, left_y, right_y)
        x, y = beam.x - 0.5, beam.y - 0.5
        for row in range(math.ceil(y + radius * lowest), math.floor(y + radius * highest) + 1):
            rise = row - y
            half_chord = math.sqrt(max(radius * radius - rise * rise, 0.0))
            low, high = _within(-half_chord, half_chord, left_y, left_x * rise)
            low, high = _within(low, high, -right_y, -right_x * rise)
            if low <= high:
                passes[row, math.ceil(x + low)] += 1
                passes[row, math.floor(x + high) + 1] -= 1
    for row in range(passes.shape[0]):
        for column in range(1, passes.shape[1]):
            passes[row, column] += passes[row, column - 1]


@kernel
def _within(low: float, high: float, slope: float, least: float) -> tuple[float, float]:
    """The part of an interval in which `slope * x >= least`."""
    if slope > 0:
        return max(low, least / slope), high
    return (low, min(high, least / slope)) if slope < 0 else (low, high)


@kernel
def _trace_lines(beams: Array, echoes: Array, passes: Array) -> None:
    """Count the narrow rays: a keyframe gives a cell one echo, or else one pass."""
    visitors, first = np.full(echoes.shape, -1, np.int32), 0
    while first < len(beams):
        keyframe, last = beams[first].keyframe, first
        while last < len(beams) and beams[last].keyframe == keyframe:
            beam, last = beams[last], last + 1
            row, column = _cell_along(beam.x, beam.y, beam.dx, beam.dy, beam.length)
            if beam.spread == 0 and beam.has_echo and visitors[row, column] != keyframe:
                visitors[row, column] = keyframe
                echoes[row, column] += 1
        for i in range(first, last):
            x, y, dx, dy = beams[i].x, beams[i].y, beams[i].dx, beams[i].dy
            for step in range(math.ceil(beams[i].length - STOP_SHORT) * (beams[i].spread == 0)):
                row, column = _cell_along(x, y, dx, dy, step)
                passes[row, column] += visitors[row, column] != keyframe
                visitors[row, column] = keyframe
        first = last


@kernel
def _cell_along(x: float, y: float, dx: float, dy: float, length: float) -> tuple[int, int]:
    return int(y + length * dy), int(x + length * dx)


@kernel
def _share_arcs(beams: Array, echoes: Array, passes: Array) -> None:
    """Give each cone's echo to the cells of its arc that are most often on arcs and not cleared."""
    arcs, longest = echoes.copy(), 0.0
    for i in range(len(beams)):
        longest = max(longest, beams[i].length * beams[i].spread)
    cells, odds = np.empty((int(longest) + 2, 2), np.int64), np.empty(int(longest) + 2)
    for i in range(len(beams)):
        for k in range(_arc_cells(beams, i, cells)):
            arcs[cells[k, 0], cells[k, 1]] += 1
    for i in range(len(beams)):
        count, total = _arc_cells(beams, i, cells), 0.0
        for k in range(count):
            on_arcs = arcs[cells[k, 0], cells[k, 1]]
            odds[k] = (on_arcs / (on_arcs + passes[cells[k, 0], cells[k, 1]] + 1)) ** SHARPNESS
            total += odds[k]
        for k in range(count):
            echoes[cells[k, 0], cells[k, 1]] += odds[k] / total


@kernel
def _arc_cells(beams: Array, index: int, cells: Array) -> int:
    """Write the rows and columns along a cone's arc to `cells`, and return their number."""
    beam = beams[index]
    if beam.spread == 0 or not beam.has_echo:
        return 0
    count = int(beam.length * beam.spread) + 1
    step = beam.spread / count
    start = (step - beam.spread) / 2
    cos, sin = math.cos(start), math.sin(start)
    dx, dy = _turned(beam.dx, beam.dy, cos, sin)
    cos, sin = math.cos(step), math.sin(step)
    for k in range(count):
        cells[k, 0], cells[k, 1] = _cell_along(beam.x, beam.y, dx, dy, beam.length)
        dx, dy = _turned(dx, dy, cos, sin)
    return count


@kernel
def _clear_path(path: Array, radius: float, max_step: float, cells: Array) -> None:
    """Free the cells that lay wholly under the robot, and those under its centre."""
    inner = max(radius - 0.5, 0.0)
    for i in range(len(path)):
        before = max(i - 1, 0)
        dx, dy = path[before, 0] - path[i, 0], path[before, 1] - path[i, 1]
        length = math.hypot(dx, dy)
        steps = int(length) + 1 if length <= max_step else 1
        for step in range(steps):
            x, y = path[i, 0] + dx * step / steps, path[i, 1] + dy * step / steps
            cells[int(y), int(x)] = FREE
            for row in range(int(y - inner), int(y + inner) + 1):
                for column in range(int(x - inner), int(x + inner) + 1):
                    if (column + 0.5 - x) ** 2 + (row + 0.5 - y) ** 2 <= inner * inner:
                        cells[row, column] = FREE
