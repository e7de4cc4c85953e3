"""The shell of a building: walls with skirting, the floor and the ceiling."""

from dataclasses import dataclass

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.sim import textures
from plumbline_slam.sim.scene import Paint, SceneBuilder, placed

CEILING_HEIGHT = 2.6
"""Metres."""
CEILING = Paint((245.0, 248.0, 250.0))
SKIRTING_HEIGHT, SKIRTING_THICKNESS = 0.1, 0.012
"""Metres."""
SAME_DIRECTION = 1e-9
"""Walls whose azimuths differ by less than this many radians are parallel."""
FACING_DOWN = np.diag([1.0, -1.0, -1.0, 1.0])
"""Turns a face that looks up into one that looks down."""

# A face's x runs against the wall's, its y up, and it looks along the wall's y.
_WALL_FROM_FACE = np.array([[-1.0, 0, 0, 0], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 1]])


@dataclass(frozen=True)
class Wall:
    """One side of a wall, visible from the left of the line from `start` to `end` (x, y)."""

    start: Array
    end: Array

    @property
    def length(self) -> float:
        return float(np.linalg.norm(self.end - self.start))

    @property
    def heading(self) -> float:
        """The azimuth from start to end, in radians."""
        return float(np.arctan2(*(self.end - self.start)[::-1]))

    def frame(self, along: float, out: float = 0.0, up: float = 0.0) -> Array:
        """`world_from_wall`, with x along the wall, y into the room and z up."""
        return placed(self.start[0], self.start[1], 0.0, self.heading) @ placed(along, out, up)

    def face(self, along: float, out: float, up: float) -> Array:
        """`world_from_face` of an upright face that looks into the room."""
        return self.frame(along, out, up) @ _WALL_FROM_FACE


def corners_of(azimuths: Array, offsets: Array) -> Array:
    """The corners (Nx2) of the polygon whose sides have these normals and distances along them.

    Side i runs from corner i to the next.
    """
    normals = np.column_stack([np.cos(azimuths), np.sin(azimuths)])
    pairs = np.stack([np.roll(normals, 1, axis=0), normals], axis=1)
    distances = np.column_stack([np.roll(offsets, 1), offsets])
    return np.linalg.solve(pairs, distances[..., None])[..., 0]


def walls_of(corners: Array) -> list[Wall]:
    """The sides of a polygon. Anticlockwise corners give a room, and clockwise ones a block."""
    return list(map(Wall, corners, np.roll(corners, -1, axis=0)))


def walls_round(corners: Array, out_of_true: float, rng: np.random.Generator) -> list[Wall]:
    """As `walls_of`, each turned about its middle by up to `out_of_true` radians."""
    ends = np.roll(corners, -1, axis=0)
    run_x, run_y = (ends - corners).T
    azimuths = np.arctan2(-run_x, run_y) + out_of_true * rng.uniform(-1, 1, len(corners))
    middle_x, middle_y = (corners + ends).T / 2
    return walls_of(corners_of(azimuths, middle_x * np.cos(azimuths) + middle_y * np.sin(azimuths)))


def distinct_angles(walls: list[Wall]) -> Array:
    """The azimuths of the walls' normals modulo pi, rising, with parallel walls counted once."""
    normals = np.array([wall.heading for wall in walls]) + np.pi / 2
    angles = np.sort((normals + SAME_DIRECTION) % np.pi)
    first = np.diff(angles, prepend=-np.inf) > SAME_DIRECTION
    return np.maximum(angles[first] - SAME_DIRECTION, 0.0)


def add_wall(scene: SceneBuilder, wall: Wall, plaster: Paint, skirting: Paint | None) -> None:
    """One side of a wall, from the floor to the ceiling."""
    middle = wall.length / 2
    scene.add_face(
        wall.face(middle, 0.0, CEILING_HEIGHT / 2), (wall.length, CEILING_HEIGHT), plaster
    )
    if skirting is not None:
        board = wall.frame(middle, SKIRTING_THICKNESS / 2, SKIRTING_HEIGHT / 2)
        scene.add_box(board, (wall.length, SKIRTING_THICKNESS, SKIRTING_HEIGHT), skirting)


def wall_paints(rng: np.random.Generator) -> tuple[Paint, Paint]:
    """Pale plaster and dark skirting."""
    plaster = Paint(rng.uniform(205, 225) + rng.uniform(-10, 10, 3))
    return plaster, Paint(rng.uniform(60, 90) * np.array([0.8, 1.0, 1.2]))


def linoleum(scene: SceneBuilder) -> Paint:
    mottle = scene.add_texture(textures.mottle(scene.rng, contrast=0.03))
    return Paint(scene.rng.uniform(125, 155, 3), mottle, repeat=7.0)


def floorboards(rng: np.random.Generator, planks: int) -> Paint:
    """Wood of a random shade, with the texture numbered `planks`."""
    return Paint(rng.uniform(0.85, 1.1) * np.array([120, 165, 205]), planks, repeat=5.0)


def add_shell(scene: SceneBuilder, walls: list[Wall], floor: Paint) -> None:
    """Plain walls with skirting, and a floor and a ceiling that reach all of them."""
    plaster, skirting = wall_paints(scene.rng)
    for wall in walls:
        add_wall(scene, wall, plaster, skirting)
    add_floor_and_ceiling(scene, walls, floor)


def add_floor_and_ceiling(scene: SceneBuilder, walls: list[Wall], floor: Paint) -> None:
    """A floor and a ceiling that reach all the walls. Floorboards run along the first wall."""
    world_from_floor = walls[0].frame(0.0)
    ends = np.array([[*point, 0.0] for wall in walls for point in (wall.start, wall.end)])
    outline = se3.apply(se3.invert(world_from_floor), ends)[:, :2]
    x, y = (outline.min(axis=0) + outline.max(axis=0)) / 2
    extent = np.ptp(outline, axis=0)
    scene.add_face(world_from_floor @ placed(x, y, 0.0), extent, floor)
    scene.add_face(world_from_floor @ placed(x, y, CEILING_HEIGHT) @ FACING_DOWN, extent, CEILING)
