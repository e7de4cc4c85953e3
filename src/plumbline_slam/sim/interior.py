"""Building, decorating and furnishing the rooms of a floor plan. Sizes are in metres."""

from collections.abc import Callable, Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np
from shapely import Polygon

from plumbline_slam.core.arrays import Array
from plumbline_slam.sim import fittings, furniture, textures
from plumbline_slam.sim.coverage import SCRUB_DEPTH, SCRUB_WIDTH
from plumbline_slam.sim.floor_plan import (
    DOORWAY_WIDTH,
    WALL_THICKNESS,
    FloorPlan,
    Room,
    on_floor,
    rectangle,
)
from plumbline_slam.sim.scene import Paint, SceneBuilder, placed
from plumbline_slam.sim.walls import (
    CEILING,
    CEILING_HEIGHT,
    FACING_DOWN,
    Wall,
    add_wall,
    floorboards,
    wall_paints,
)

ATTEMPTS = 40
"""Number of random placements tried before an object is left out."""
WALL_GAP = 0.03
"""Gap between a wall and the furniture in front of it."""
ENTRY_DEPTH = 0.9
"""The floor is kept clear this far before doors and doorways."""
FITTING_HALF_WIDTH = 0.65
"""Half the length of wall that a door, doorway, window or picture takes."""
SCRUB_CLEARANCE = 0.6
"""Clearance round the scrubbing area, so that the robot sees only the wall."""
ASKEW_ANGLES = np.radians([15.0, 40.0])
"""Range of the rotation of askew furniture, in radians."""
HALL_DOORS, RUGS = 3, 2
RUG_SIDES, RUG_THICKNESS = ((1.4, 0.9), (1.9, 1.3)), 0.004
HALL_FLOOR_DROP = 1e-4
"""The hall's floor is a rectangle that reaches under a wing, so it lies lower by this much."""


class Piece(NamedTuple):
    """A kind of furniture, and its maximum footprint."""

    add: Callable[[SceneBuilder, Array], None]
    length: float
    depth: float = furniture.MAX_DEPTH


SOFA, TABLE = Piece(furniture.add_sofa, 1.8), Piece(furniture.add_table, 1.3)
CHEST, BED = Piece(furniture.add_chest, 1.2), Piece(furniture.add_bed, *furniture.BED_SIZE)
CUPBOARD = Piece(furniture.add_cupboard, *furniture.CUPBOARD_SIZE)
SHELVES = Piece(furniture.add_shelves, *furniture.SHELVES_SIZE)
CHAIR = Piece(furniture.add_chair, furniture.CHAIR_SIDE, furniture.CHAIR_SIDE)
LIVING_ROOM = (SOFA, TABLE, SHELVES, CHEST, CHAIR)
OTHER_ROOMS = (
    (BED, CUPBOARD, CHAIR),
    (CUPBOARD, TABLE, CHAIR, CHAIR),
    (TABLE, SHELVES, CHAIR),
    (BED, CHEST),
    (CHEST, SHELVES),
)


def add_interior(scene: SceneBuilder, plan: FloorPlan, bare: Sequence[Wall], askew: bool) -> None:
    """Add the whole interior. The `bare` walls get nothing on or in front of them."""
    rng = scene.rng
    leaf, trim = fittings.leaf_colour(rng), fittings.trim_paint(rng)
    for doorway in plan.doorways:
        fittings.add_doorway(scene, doorway, trim)
    _add_floors(scene, plan)

    hall = _Decorator(scene, plan, plan.hall, bare)
    for _ in range(HALL_DOORS):
        hall.add_door(leaf, trim)
    hall.add_picture()
    with_rugs = rng.permutation(len(plan.rooms))[:RUGS]
    uses = cycle(rng.permutation(len(OTHER_ROOMS)))
    for number, room in enumerate(plan.rooms):
        decorator = _Decorator(scene, plan, room, bare)
        decorator.add_window(trim)
        if room is plan.end_room:
            decorator.add_door(leaf, trim)
        for piece in LIVING_ROOM if room is plan.end_room else OTHER_ROOMS[next(uses)]:
            decorator.add_piece(piece, askew)
        decorator.add_picture()
        if number in with_rugs:
            decorator.add_rug(askew)


def _add_floors(scene: SceneBuilder, plan: FloorPlan) -> None:
    """Every other room has floorboards. One ceiling covers them all."""
    rng = scene.rng
    boards, first = scene.add_texture(textures.planks(rng)), rng.integers(2)
    for number, room in enumerate([plan.hall, *plan.rooms]):
        if number % 2 == first:
            paint = floorboards(rng, boards)
        else:
            paint = Paint(rng.uniform(120, 160) + rng.uniform(-12, 12, 3))
        world_from_room, sides = room.bounds
        drop = placed(0, 0, -HALL_FLOOR_DROP if room is plan.hall else 0.0)
        scene.add_face(world_from_room @ drop, sides + WALL_THICKNESS, paint)
    corners = np.concatenate([room.corners for room in plan.rooms])
    x, y = (corners.min(axis=0) + corners.max(axis=0)) / 2
    ceiling = placed(x, y, CEILING_HEIGHT) @ FACING_DOWN
    scene.add_face(ceiling, np.ptp(corners, axis=0), CEILING)


class _Decorator:
    """Puts up the walls of one room, then adds things wherever there is still space."""

    def __init__(
        self, scene: SceneBuilder, plan: FloorPlan, room: Room, bare: Sequence[Wall]
    ) -> None:
        self._scene, self._rng, self._room = scene, scene.rng, room
        self._walls: list[Wall] = []
        self._on_floor: list[Array] = []
        self._on_walls: list[Array] = []
        """Outlines (4x2) of the occupied areas of the floor and of the walls."""
        plaster, skirting = wall_paints(self._rng)
        for wall in room.walls:
            if any(np.array_equal(wall.start, each.start) for each in bare):
                add_wall(scene, wall, plaster, None)
                half_width, depth = np.array([SCRUB_WIDTH / 2, SCRUB_DEPTH]) + SCRUB_CLEARANCE
                self._on_floor.append(_before(wall, wall.length / 2, half_width, depth))
            else:
                self._add_pierced_wall(wall, plan.openings(wall), plaster, skirting)
                self._walls.append(wall)
        fittings.add_lamp(scene, room.middle, room.walls[0].heading)

    def add_door(self, leaf: Array, trim: Paint) -> None:
        if place := self._place_on_wall(self._walls):
            fittings.add_panelled_door(self._scene, *place, leaf, trim)
            self._on_floor.append(_before(*place, FITTING_HALF_WIDTH, ENTRY_DEPTH))

    def add_window(self, trim: Paint) -> None:
        """Add a window in the wall opposite the doorway, which is an outer one."""
        outer = self._room.corners[2]
        if place := self._place_on_wall([w for w in self._walls if np.array_equal(w.start, outer)]):
            fittings.add_window(self._scene, *place, trim)

    def add_picture(self) -> None:
        if place := self._place_on_wall(self._walls):
            fittings.add_picture(self._scene, *place)

    def add_piece(self, piece: Piece, askew: bool) -> None:
        """Add a piece of furniture with its back to a wall, if there is room."""
        x, y = piece.length / 2, piece.depth / 2
        for _ in range(ATTEMPTS):
            wall, turn = self._walls[self._rng.integers(len(self._walls))], self._turn(askew)
            out = WALL_GAP + x * abs(np.sin(turn)) + y * np.cos(turn)
            frame = wall.frame(self._rng.uniform(0, wall.length), out) @ placed(0, 0, 0, turn)
            outline = on_floor(frame, rectangle(-x, x, -y, y))
            if self._room.holds(outline).all() and not _overlaps(outline, self._on_floor):
                self._on_floor.append(outline)
                piece.add(self._scene, frame)
                return

    def add_rug(self, askew: bool) -> None:
        """A plain border round a mottled field."""
        scene, sides = self._scene, self._rng.uniform(*RUG_SIDES)
        rug = self._room.bounds[0] @ placed(0, 0, RUG_THICKNESS, self._turn(askew))
        scene.add_face(rug, sides, Paint(self._rng.uniform(50, 110, 3)))
        weave = scene.add_texture(textures.mottle(self._rng, contrast=0.12, side=256))
        field = Paint(self._rng.uniform(110, 200, 3), weave, repeat=1.0)
        scene.add_face(rug @ placed(0, 0, 1e-4), sides - 0.2, field)

    def _turn(self, askew: bool) -> float:
        turn = self._rng.choice([-1, 1]) * self._rng.uniform(*ASKEW_ANGLES)
        return float(turn) if askew else 0.0

    def _add_pierced_wall(
        self, wall: Wall, openings: list[float], plaster: Paint, skirting: Paint
    ) -> None:
        jambs = [along + side * DOORWAY_WIDTH / 2 for along in openings for side in (-1, 1)]
        for start, end in np.reshape([0.0, *jambs, wall.length], (-1, 2)):
            pier = Wall(wall.frame(start)[:2, 3], wall.frame(end)[:2, 3])
            add_wall(self._scene, pier, plaster, skirting)
        for along in openings:
            fittings.add_header(self._scene, wall, along, plaster)
            self._on_floor.append(_before(wall, along, FITTING_HALF_WIDTH, ENTRY_DEPTH))
            self._on_walls.append(_before(wall, along, FITTING_HALF_WIDTH, WALL_GAP))

    def _place_on_wall(self, walls: list[Wall]) -> tuple[Wall, float] | None:
        wide = [wall for wall in walls if wall.length > 2 * FITTING_HALF_WIDTH]
        for _ in range(ATTEMPTS if wide else 0):
            wall = wide[self._rng.integers(len(wide))]
            along = self._rng.uniform(FITTING_HALF_WIDTH, wall.length - FITTING_HALF_WIDTH)
            outline = _before(wall, along, FITTING_HALF_WIDTH, WALL_GAP)
            if not _overlaps(outline, self._on_walls):
                self._on_walls.append(outline)
                return wall, along
        return None


def _before(wall: Wall, along: float, half_width: float, depth: float) -> Array:
    return on_floor(wall.frame(along), rectangle(-half_width, half_width, 0.0, depth))


def _overlaps(outline: Array, others: list[Array]) -> bool:
    return any(map(Polygon(outline).intersects, map(Polygon, others)))
