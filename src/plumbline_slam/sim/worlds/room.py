"""A furnished room with one wall at an odd angle."""

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.sim import fittings, furniture, textures
from plumbline_slam.sim.detour import Detour
from plumbline_slam.sim.route import Route, paced
from plumbline_slam.sim.scene import SceneBuilder
from plumbline_slam.sim.walls import Wall, add_shell, corners_of, floorboards, walls_round
from plumbline_slam.sim.world import World

DURATION = 12.0
"""Seconds."""
ODD_ANGLES = np.radians([16.0, 24.0])
"""Range of the angle by which the odd wall is off square, in radians."""
WALL_DISTANCES = (2.2, 2.7)
"""Range of the distance from the room's centre to a wall, in metres."""
LATER_START = np.radians(30.0)
"""Maximum shift of a later visit's start round the circle, in radians."""


def build(rng: np.random.Generator, out_of_true: float, detour: Detour) -> World:
    azimuths = wall_azimuths(rng)
    walls = walls_round(corners_of(azimuths, rng.uniform(*WALL_DISTANCES, 4)), out_of_true, rng)
    scene = SceneBuilder(rng)
    add_furnished_room(scene, walls)
    route = _once_round(rng, azimuths[0] + detour.stray(LATER_START))
    return World(scene.build(), walls, detour.beside(route))


def wall_azimuths(rng: np.random.Generator) -> Array:
    """The outward normals of four walls, anticlockwise; the third is off square."""
    azimuths = rng.uniform(0, 2 * np.pi) + np.pi / 2 * np.arange(4)
    azimuths[2] += rng.choice([-1, 1]) * rng.uniform(*ODD_ANGLES)
    return azimuths


def add_furnished_room(scene: SceneBuilder, walls: list[Wall]) -> Wall:
    """Four walls with a door, pictures and furniture along them; the middle stays clear.

    Returns the door's wall, whose middle is bare.
    """
    rng = scene.rng
    add_shell(scene, walls, floorboards(rng, scene.add_texture(textures.planks(rng))))
    fittings.add_lamp(scene, np.mean([wall.start for wall in walls], axis=0), walls[0].heading)
    bare, *furnished = (walls[i] for i in rng.permutation(len(walls)))
    fittings.add_door(scene, bare, bare.length * rng.uniform(0.25, 0.35))
    fittings.add_picture(scene, bare, bare.length * rng.uniform(0.68, 0.78))
    tipped = rng.uniform(0.25, 0.6)
    furniture.add_carton(scene, bare.frame(bare.length * 0.62, out=0.45), tipped)
    pieces = furniture.add_table, furniture.add_sofa, furniture.add_chest
    for wall, add_piece in zip(furnished, pieces, strict=True):
        along = wall.length * rng.uniform(0.36, 0.46)
        add_piece(scene, wall.frame(along, out=furniture.MAX_DEPTH / 2 + 0.03))
        furniture.add_carton(scene, wall.frame(wall.length * 0.78, out=0.45))
        for share in rng.uniform((0.22, 0.65), (0.35, 0.78)):
            fittings.add_picture(scene, wall, wall.length * share)
    return bare


def _once_round(rng: np.random.Generator, start: float) -> Route:
    """A circle about the room's middle, looking ahead."""
    times, shares = paced(DURATION)
    bearings = start + 2 * np.pi * shares
    positions = rng.uniform(0.65, 0.85) * np.column_stack([np.cos(bearings), np.sin(bearings)])
    return Route(times, positions, bearings + np.pi / 2, height=1.3, tilt=np.radians(12.0))
