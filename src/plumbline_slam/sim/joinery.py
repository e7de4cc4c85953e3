"""Doors that are all alike, open doorways and windows. Sizes are in metres."""

from plumbline_slam.core.arrays import Array
from plumbline_slam.sim.fittings import (
    DOOR_HEIGHT,
    DOOR_RELIEF,
    DOOR_WIDTH,
    FRAME_WIDTH,
    add_door_frame,
)
from plumbline_slam.sim.floor_plan import DOORWAY_WIDTH, WALL_THICKNESS
from plumbline_slam.sim.scene import Colour, Paint, SceneBuilder, placed
from plumbline_slam.sim.walls import Wall

DOOR_PANELS = ((0.55, 0.7), (1.48, 0.8))
"""The height of each panel's middle, and its own height."""
PANEL_WIDTH, PANEL_SHADE = 0.56, 0.8
LINING_RELIEF = 0.02
"""How far the frame of a doorway stands out from the wall, and into the opening."""
WINDOW_WIDTH, WINDOW_HEIGHT, SILL_HEIGHT = 1.2, 1.2, 0.95
WINDOW_BAR = 0.06
DAYLIGHT = Paint((255.0, 246.0, 235.0), glows=True)


def add_panelled_door(
    scene: SceneBuilder, wall: Wall, along: float, leaf: Array, trim: Colour
) -> None:
    """A closed door with nothing to tell it from another of the same colours."""
    size = DOOR_WIDTH, DOOR_HEIGHT
    scene.add_face(wall.face(along, DOOR_RELIEF, DOOR_HEIGHT / 2), size, Paint(leaf))
    for up, height in DOOR_PANELS:
        panel = wall.face(along, DOOR_RELIEF + 0.002, up)
        scene.add_face(panel, (PANEL_WIDTH, height), Paint(PANEL_SHADE * leaf))
    add_door_frame(scene, wall, along, Paint(trim))
    handle = wall.frame(along + 0.32, DOOR_RELIEF + 0.02, 1.0)
    scene.add_box(handle, (0.13, 0.04, 0.025), Paint((50.0, 50.0, 50.0)))


def add_doorway(scene: SceneBuilder, world_from_doorway: Array, trim: Colour) -> None:
    """The frame that lines an opening through a wall."""
    depth, clear_width = WALL_THICKNESS + 2 * LINING_RELIEF, DOORWAY_WIDTH - 2 * LINING_RELIEF
    clear_height = DOOR_HEIGHT - LINING_RELIEF
    for side in (-1, 1):
        transport = placed(side * (clear_width + FRAME_WIDTH) / 2, 0, clear_height / 2)
        scene.add_box(
            world_from_doorway @ transport, (FRAME_WIDTH, depth, clear_height), Paint(trim)
        )
    lintel = world_from_doorway @ placed(0, 0, clear_height + FRAME_WIDTH / 2)
    scene.add_box(lintel, (clear_width + 2 * FRAME_WIDTH, depth, FRAME_WIDTH), Paint(trim))


def add_window(scene: SceneBuilder, wall: Wall, along: float, trim: Colour) -> None:
    """Two bright panes in a frame, above a sill."""
    up = SILL_HEIGHT + WINDOW_HEIGHT / 2
    scene.add_box(wall.frame(along, 0.015, up), (WINDOW_WIDTH, 0.03, WINDOW_HEIGHT), Paint(trim))
    pane = (WINDOW_WIDTH - 3 * WINDOW_BAR) / 2, WINDOW_HEIGHT - 2 * WINDOW_BAR
    for side in (-1, 1):
        scene.add_face(
            wall.face(along + side * (pane[0] + WINDOW_BAR) / 2, 0.032, up), pane, DAYLIGHT
        )
    sill = wall.frame(along, 0.04, SILL_HEIGHT - 0.015)
    scene.add_box(sill, (WINDOW_WIDTH + 0.1, 0.08, 0.03), Paint(trim))
