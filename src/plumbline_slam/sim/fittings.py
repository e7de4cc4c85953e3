"""What is fixed to walls and ceilings. Sizes are in metres."""

import numpy as np

from plumbline_slam.sim import textures
from plumbline_slam.sim.scene import Paint, SceneBuilder, placed
from plumbline_slam.sim.walls import CEILING_HEIGHT, Wall

DOOR_WIDTH, DOOR_HEIGHT = 0.86, 2.03
DOOR_RELIEF = 0.016
"""How far a door's leaf stands out from the wall: enough to hide the skirting."""
FRAME_WIDTH, FRAME_RELIEF = 0.08, 0.04
PICTURE_RELIEF, PICTURE_BORDER = 0.02, 0.03
FITTING_REACH = 0.6
"""Maximum half-width of a door or picture along the wall."""
DOOR_SHARE = 0.55
"""The share of a corridor's fittings that are doors."""


def timber(scene: SceneBuilder) -> Paint:
    """Wood with a random shade and grain."""
    rng = scene.rng
    colour = rng.uniform(130, 220) * np.array([rng.uniform(0.45, 0.7), rng.uniform(0.72, 0.85), 1])
    return Paint(colour, scene.add_texture(textures.wood(rng)), repeat=1.5)


def artwork(scene: SceneBuilder) -> Paint:
    """A unique random picture."""
    return Paint(texture=scene.add_texture(textures.picture(scene.rng)))


def add_door(scene: SceneBuilder, wall: Wall, along: float) -> None:
    """A closed door with a frame, a handle and a name plate."""
    leaf = wall.face(along, DOOR_RELIEF, DOOR_HEIGHT / 2) @ placed(0, 0, 0, np.pi / 2)
    scene.add_face(leaf, (DOOR_HEIGHT, DOOR_WIDTH), timber(scene))
    trim = Paint(np.full(3, scene.rng.uniform(70, 140)))
    add_door_frame(scene, wall, along, trim)
    handle = wall.frame(along + scene.rng.choice([-0.32, 0.32]), DOOR_RELIEF + 0.02, 1.02)
    scene.add_box(handle, (0.13, 0.04, 0.025), Paint((50.0, 50.0, 50.0)))
    plate = Paint(texture=scene.add_texture(textures.picture(scene.rng, side=64, shapes=15)))
    scene.add_face(wall.face(along, DOOR_RELIEF + 0.002, 1.55), (0.22, 0.15), plate)


def add_door_frame(scene: SceneBuilder, wall: Wall, along: float, trim: Paint) -> None:
    """Two posts and a lintel."""
    for side in (-1, 1):
        middle = along + side * (DOOR_WIDTH + FRAME_WIDTH) / 2
        transport = wall.frame(middle, FRAME_RELIEF / 2, DOOR_HEIGHT / 2)
        scene.add_box(transport, (FRAME_WIDTH, FRAME_RELIEF, DOOR_HEIGHT), trim)
    lintel = wall.frame(along, FRAME_RELIEF / 2, DOOR_HEIGHT + FRAME_WIDTH / 2)
    scene.add_box(lintel, (DOOR_WIDTH + 2 * FRAME_WIDTH, FRAME_RELIEF, FRAME_WIDTH), trim)


def add_picture(scene: SceneBuilder, wall: Wall, along: float) -> None:
    """A framed picture at eye level."""
    width, height, up = scene.rng.uniform((0.6, 0.5, 1.4), (1.1, 0.8, 1.55))
    size = width + 2 * PICTURE_BORDER, PICTURE_RELIEF, height + 2 * PICTURE_BORDER
    frame = Paint(scene.rng.uniform(30, 70, 3))
    scene.add_box(wall.frame(along, PICTURE_RELIEF / 2, up), size, frame)
    scene.add_face(wall.face(along, PICTURE_RELIEF + 0.001, up), (width, height), artwork(scene))


def add_lamp(scene: SceneBuilder, x: float, y: float, yaw: float) -> None:
    """A glowing panel in a grey case on the ceiling."""
    case, panel = Paint((150.0, 150.0, 150.0)), Paint((240.0, 250.0, 252.0), glows=True)
    scene.add_box(placed(x, y, CEILING_HEIGHT - 0.025, yaw), (0.9, 0.3, 0.05), case)
    scene.add_box(placed(x, y, CEILING_HEIGHT - 0.055, yaw), (0.84, 0.24, 0.01), panel)


def add_doors_and_pictures(
    scene: SceneBuilder, wall: Wall, start: float, end: float, gaps: tuple[float, float]
) -> None:
    """Fittings between `start` and `end` along a wall, their middles a random gap apart."""
    along = start + FITTING_REACH + scene.rng.uniform(0.2, gaps[0])
    while along < end - FITTING_REACH:
        add = add_door if scene.rng.random() < DOOR_SHARE else add_picture
        add(scene, wall, along)
        along += scene.rng.uniform(*gaps)
