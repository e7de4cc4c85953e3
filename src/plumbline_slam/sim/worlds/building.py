"""An office floor: a grid of rooms, each with corridors all round it. Sizes are in metres.

Each room is set off sideways from its neighbours, and a solid core fills the gap among every four.
So every corridor ends at a wall, and one sees no farther in a large building than in a small one.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count, pairwise, product

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.sim import fittings, interior
from plumbline_slam.sim.detour import Detour
from plumbline_slam.sim.drive import Driver
from plumbline_slam.sim.floor_plan import DOORWAY_WIDTH, WALL_THICKNESS, beside, rectangle
from plumbline_slam.sim.scene import Paint, SceneBuilder
from plumbline_slam.sim.walls import (
    Wall,
    add_floor_and_ceiling,
    add_wall,
    linoleum,
    wall_paints,
    walls_of,
)
from plumbline_slam.sim.world import World

LENGTH = 2000.0
"""Length of the route, to the nearest room."""
BLOCK_SIDES, CORE_SIDES = (7.2, 7.8), (3.0, 3.4)
"""Ranges of the distance between corridor centre lines, across a room and across a core."""
HALF_WIDTHS = (0.85, 1.05)
"""Range of the distance from a corridor's centre line to a wall."""
FITTING_GAPS = (1.4, 3.0)
"""Range of the distance from one door or picture to the next."""
LEAF_SHADES = (120, 200)
"""Range of the doors' shade, which is all that tells them apart."""
WAYPOINT_JITTER = 0.2
"""Maximum random offset of a waypoint along each axis, so that no two laps are alike."""
CORNER_CUT = 0.7
"""Distance before a corner at which the robot leaves the corridor's centre line."""
ROOM_LAP = 1.0
"""Half the side of the square that the robot drives in a room."""
DOORWAY_APPROACH = 0.9
"""Depth behind a doorway to which the robot drives straight."""
DOORWAY_SHARE = 0.84
"""Doorway position as a share of its wall's outer length: far from the corridor that ends there."""
PIECES = (interior.TABLE, interior.CUPBOARD, interior.SHELVES, interior.CHEST, interior.SOFA)

Cell = tuple[int, int]
"""A room's column and row."""


@dataclass(frozen=True)
class _Grid:
    block: float
    core: float
    half_width: float

    @property
    def visibility(self) -> float:
        """A corridor's length, plus an oblique view through a doorway."""
        return self.block + self.core + 3 * self.half_width

    def middle(self, cell: Cell) -> Array:
        return np.array([[self.block, -self.core], [self.core, self.block]]) @ cell

    def outside(self, cell: Cell) -> list[Wall]:
        """A room's walls on the corridor side. The last has its doorway."""
        return walls_of(_square(self.middle(cell), self.block / 2 - self.half_width)[::-1])

    def inside(self, cell: Cell) -> list[Wall]:
        """A room's walls on the inside. The last has its doorway."""
        half = self.block / 2 - self.half_width - WALL_THICKNESS
        return walls_of(_square(self.middle(cell), half))

    def core_walls(self, cell: Cell) -> list[Wall]:
        middle = (self.middle(cell) + self.middle((cell[0] + 1, cell[1] + 1))) / 2
        return walls_of(_square(middle, self.core / 2 - self.half_width)[::-1])


def build(
    rng: np.random.Generator,
    out_of_true: float,
    detour: Detour,
    length: float = LENGTH,
    repeats: int = 0,
) -> World:
    """After `length`, the last two rooms are toured `repeats` more times, as `hard_intervals`."""
    if out_of_true:
        raise InputError("the walls of building cannot be out_of_true; leave it at 0, or use block")
    for_scene, for_way = rng.spawn(2)
    grid = _Grid(*(rng.uniform(*sizes) for sizes in (BLOCK_SIDES, CORE_SIDES, HALF_WIDTHS)))
    planner = _TourPlanner(grid, detour.rng or for_way)
    driver, cells = planner.driver, list[Cell]()
    for cell in _spiral():
        planner.tour(cell)
        cells.append(cell)
        if len(cells) > 1 and driver.distance * (1 + 0.5 / len(cells)) >= length:
            break
    times = [driver.time]
    for _ in range(repeats):
        planner.tour(cells[-2])
        planner.tour(cells[-1])
        times.append(driver.time)
    builder = SceneBuilder(for_scene)
    walls = _add_building(builder, grid, cells)
    scene = replace(builder.build(), visibility=grid.visibility)
    return World(scene, walls, driver.finished(), hard_intervals=list(pairwise(times)))


def _spiral() -> Iterator[Cell]:
    """Cells in an outward spiral, so that each room borders one visited a whole turn before."""
    place, step = 0j, 1 + 0j
    for leg in count(2):
        for _ in range(leg // 2):
            yield int(place.real), int(place.imag)
            place += step
        step *= 1j


def _square(middle: Array, half: float) -> Array:
    return middle + rectangle(-half, half, -half, half)


class _TourPlanner:
    """Drives round one room after another, and into each.

    Neighbours are circled in opposite senses, so the corridor between them is driven one way.
    """

    def __init__(self, grid: _Grid, rng: np.random.Generator) -> None:
        self._grid, self._rng, self._cell = grid, rng, (0, 0)
        self.driver = Driver(np.array([0.0, -grid.block / 2]), 0.0)

    def tour(self, cell: Cell) -> None:
        """On to the corridor shared with this neighbour, and once round it."""
        grid, driver = self._grid, self.driver
        if cell != self._cell:
            self._follow_to((grid.middle(self._cell) + grid.middle(cell)) / 2)
        self._cell, start = cell, driver.position
        wall = grid.outside(cell)[-1]
        before, behind = (
            wall.frame(DOORWAY_SHARE * wall.length, out)[:2, 3]
            for out in (grid.half_width, -DOORWAY_APPROACH)
        )
        self._follow_to(before)
        driver.go_to(behind)
        for corner in _square(grid.middle(cell), ROOM_LAP):
            self._go_near(corner)
        driver.go_to(behind)
        driver.go_to(before)
        self._follow_to(start)

    def _follow_to(self, goal: Array) -> None:
        """Drive to `goal` along the corridors round the current room."""
        middle, half = self._grid.middle(self._cell), self._grid.block / 2
        sense = -1 if sum(self._cell) % 2 else 1
        cuts = np.array(list(product((-half, half), (CORNER_CUT - half, half - CORNER_CUT))))
        points = np.vstack([cuts, cuts[:, ::-1], goal - middle]) @ (1, 1j)
        here = (self.driver.position - middle) @ (1, 1j)
        ahead = (sense * np.angle(points / here)) % math.tau
        for point in points[np.argsort(ahead)][: (ahead < ahead[-1]).sum()]:
            self._go_near(middle + np.array([point.real, point.imag]))
        self.driver.go_to(goal)

    def _go_near(self, point: Array) -> None:
        self.driver.go_to(point + self._rng.uniform(-WAYPOINT_JITTER, WAYPOINT_JITTER, 2))


def _add_building(scene: SceneBuilder, grid: _Grid, visited: list[Cell]) -> list[Wall]:
    """The visited rooms, shut ones round them, and bare blocks that end the last corridors."""
    rng, walls = scene.rng, []
    paints, trim = wall_paints(rng), fittings.trim_paint(rng)

    def add_door(scene: SceneBuilder, wall: Wall, along: float) -> None:
        leaf = fittings.leaf_colour(rng, LEAF_SHADES)
        fittings.add_panelled_door(scene, wall, along, leaf, trim)

    adjoining = _with_neighbours(visited)
    for cell in _with_neighbours(adjoining):
        outside, core = grid.outside(cell), grid.core_walls(cell)
        walls += outside + core
        whole = outside[:-1] if cell in visited else outside
        for wall in whole + core:
            add_wall(scene, wall, *paints)
        if cell in visited:
            walls += _add_room(scene, grid, cell, paints, trim)
        if cell in adjoining:
            for wall in whole:
                fittings.add_doors_and_pictures(
                    scene, wall, 0.0, wall.length, FITTING_GAPS, add_door, inset=0.0
                )
            for wall in outside[:2]:
                middle = wall.frame(wall.length / 2, grid.half_width)[:2, 3]
                fittings.add_lamp(scene, middle, wall.heading + math.pi / 2)
    add_floor_and_ceiling(scene, walls, linoleum(scene))
    return walls


def _with_neighbours(cells: list[Cell]) -> list[Cell]:
    steps = list(product((-1, 0, 1), repeat=2))
    return sorted({(column + x, row + y) for column, row in cells for x, y in steps})


def _add_room(
    scene: SceneBuilder, grid: _Grid, cell: Cell, paints: tuple[Paint, Paint], trim: Paint
) -> list[Wall]:
    """The wall with the doorway, and a piece of furniture and a picture at each of the others."""
    rng, inside, front = scene.rng, grid.inside(cell), grid.outside(cell)[-1]
    doorway = front.frame(DOORWAY_SHARE * front.length, -WALL_THICKNESS / 2)
    fittings.add_doorway(scene, doorway, trim)
    for wall in (front, inside[-1]):
        along = beside(wall, doorway[:2, 3])[0]
        first, last = (wall.frame(along + side * DOORWAY_WIDTH / 2)[:2, 3] for side in (-1, 1))
        add_wall(scene, Wall(wall.start, first), *paints)
        add_wall(scene, Wall(last, wall.end), *paints)
        fittings.add_header(scene, wall, along, paints[0])
    for wall, number in zip(inside[:-1], rng.permutation(len(PIECES)), strict=False):
        add_wall(scene, wall, *paints)
        piece, shares = PIECES[number], rng.permutation(rng.uniform((0.3, 0.6), (0.4, 0.7)))
        piece.add(scene, wall.frame(shares[0] * wall.length, interior.WALL_GAP + piece.depth / 2))
        fittings.add_picture(scene, wall, shares[1] * wall.length)
    fittings.add_lamp(scene, grid.middle(cell), 0.0)
    return inside
