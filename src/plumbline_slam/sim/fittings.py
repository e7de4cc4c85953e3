"""Doors, doorways, windows, pictures and lamps. Sizes are in metres."""

from collections.abc import Callable

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.sim import textures
from plumbline_slam.sim.floor_plan import DOORWAY_WIDTH, WALL_THICKNESS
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
DOOR_PANELS = ((0.55, 0.7), (1.48, 0.8))
"""The height of each panel's middle, and its own height."""
PANEL_WIDTH, PANEL_SHADE = 0.56, 0.8
LINING_RELIEF = 0.02
"""How far the frame of a doorway stands out from the wall, and into the opening."""
WINDOW_WIDTH, WINDOW_HEIGHT, SILL_HEIGHT = 1.2, 1.2, 0.95
WINDOW_BAR = 0.06
DAYLIGHT = Paint((255.0, 246.0, 235.0), glows=True)
LEAF_TINT = np.array([0.65, 0.82, 1.0])


def leaf_colour(rng: np.random.Generator, shades: tuple[float, float] = (140, 190)) -> Array:
    return rng.uniform(*shades) * LEAF_TINT


def trim_paint(rng: np.random.Generator, shades: tuple[float, float] = (85, 130)) -> Paint:
    """The grey of frames."""
    return Paint(np.full(3, rng.uniform(*shades)))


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
    _add_door_frame(scene, wall, along, trim_paint(scene.rng, (70, 140)))
    _add_handle(scene, wall, along + scene.rng.choice([-0.32, 0.32]), 1.02)
    plate = Paint(texture=scene.add_texture(textures.picture(scene.rng, side=64, shapes=15)))
    scene.add_face(wall.face(along, DOOR_RELIEF + 0.002, 1.55), (0.22, 0.15), plate)


def add_panelled_door(
    scene: SceneBuilder, wall: Wall, along: float, leaf: Array, trim: Paint
) -> None:
    """A closed door with nothing to tell it from another of the same colours."""
    size = DOOR_WIDTH, DOOR_HEIGHT
    scene.add_face(wall.face(along, DOOR_RELIEF, DOOR_HEIGHT / 2), size, Paint(leaf))
    for up, height in DOOR_PANELS:
        panel = wall.face(along, DOOR_RELIEF + 0.002, up)
        scene.add_face(panel, (PANEL_WIDTH, height), Paint(PANEL_SHADE * leaf))
    _add_door_frame(scene, wall, along, trim)
    _add_handle(scene, wall, along + 0.32, 1.0)


def add_doorway(scene: SceneBuilder, world_from_doorway: Array, trim: Paint) -> None:
    """The frame that lines an opening through a wall."""
    depth, clear_width = WALL_THICKNESS + 2 * LINING_RELIEF, DOORWAY_WIDTH - 2 * LINING_RELIEF
    clear_height = DOOR_HEIGHT - LINING_RELIEF
    for side in (-1, 1):
        post = placed(side * (clear_width + FRAME_WIDTH) / 2, 0, clear_height / 2)
        scene.add_box(world_from_doorway @ post, (FRAME_WIDTH, depth, clear_height), trim)
    lintel = world_from_doorway @ placed(0, 0, clear_height + FRAME_WIDTH / 2)
    scene.add_box(lintel, (clear_width + 2 * FRAME_WIDTH, depth, FRAME_WIDTH), trim)


def add_window(scene: SceneBuilder, wall: Wall, along: float, trim: Paint) -> None:
    """Two bright panes in a frame, above a sill."""
    up = SILL_HEIGHT + WINDOW_HEIGHT / 2
    scene.add_box(wall.frame(along, 0.015, up), (WINDOW_WIDTH, 0.03, WINDOW_HEIGHT), trim)
    pane = (WINDOW_WIDTH - 3 * WINDOW_BAR) / 2, WINDOW_HEIGHT - 2 * WINDOW_BAR
    for side in (-1, 1):
        scene.add_face(
            wall.face(along + side * (pane[0] + WINDOW_BAR) / 2, 0.032, up), pane, DAYLIGHT
        )
    sill = wall.frame(along, 0.04, SILL_HEIGHT - 0.015)
    scene.add_box(sill, (WINDOW_WIDTH + 0.1, 0.08, 0.03), trim)


def add_header(scene: SceneBuilder, wall: Wall, along: float, plaster: Paint) -> None:
    """One side of the wall above a doorway."""
    height = CEILING_HEIGHT - DOOR_HEIGHT
    scene.add_face(
        wall.face(along, 0.0, CEILING_HEIGHT - height / 2), (DOORWAY_WIDTH, height), plaster
    )


def _add_handle(scene: SceneBuilder, wall: Wall, along: float, up: float) -> None:
    handle = wall.frame(along, DOOR_RELIEF + 0.02, up)
    scene.add_box(handle, (0.13, 0.04, 0.025), Paint((50.0, 50.0, 50.0)))


def _add_door_frame(scene: SceneBuilder, wall: Wall, along: float, trim: Paint) -> None:
    """Two posts and a lintel."""
    for side in (-1, 1):
        middle = along + side * (DOOR_WIDTH + FRAME_WIDTH) / 2
        post = wall.frame(middle, FRAME_RELIEF / 2, DOOR_HEIGHT / 2)
        scene.add_box(post, (FRAME_WIDTH, FRAME_RELIEF, DOOR_HEIGHT), trim)
    lintel = wall.frame(along, FRAME_RELIEF / 2, DOOR_HEIGHT + FRAME_WIDTH / 2)
    scene.add_box(lintel, (DOOR_WIDTH + 2 * FRAME_WIDTH, FRAME_RELIEF, FRAME_WIDTH), trim)


def add_picture(scene: SceneBuilder, wall: Wall, along: float) -> None:
    """A framed picture at eye level."""
    width, height, up = scene.rng.uniform((0.6, 0.5, 1.4), (1.1, 0.8, 1.55))
    size = width + 2 * PICTURE_BORDER, PICTURE_RELIEF, height + 2 * PICTURE_BORDER
    frame = Paint(scene.rng.uniform(30, 70, 3))
    scene.add_box(wall.frame(along, PICTURE_RELIEF / 2, up), size, frame)
    scene.add_face(wall.face(along, PICTURE_RELIEF + 0.001, up), (width, height), artwork(scene))


def add_lamp(scene: SceneBuilder, position: Array, yaw: float) -> None:
    """A glowing panel in a grey case on the ceiling."""
    x, y = position
    case, panel = Paint((150.0, 150.0, 150.0)), Paint((240.0, 250.0, 252.0), glows=True)
    scene.add_box(placed(x, y, CEILING_HEIGHT - 0.025, yaw), (0.9, 0.3, 0.05), case)
    scene.add_box(placed(x, y, CEILING_HEIGHT - 0.055, yaw), (0.84, 0.24, 0.01), panel)


def add_doors_and_pictures(
    scene: SceneBuilder,
    wall: Wall,
    start: float,
    end: float,
    gaps: tuple[float, float],
    door: Callable[[SceneBuilder, Wall, float], None] = add_door,
    inset: float = 0.2,
) -> None:
    """Fittings between `start` and `end` along a wall, their middles a random gap apart.

    The first begins at least `inset` after `start`.
    """
    along = start + FITTING_REACH + scene.rng.uniform(inset, gaps[0])
    while along < end - FITTING_REACH:
        add = door if scene.rng.random() < DOOR_SHARE else add_picture
        add(scene, wall, along)
        along += scene.rng.uniform(*gaps)
