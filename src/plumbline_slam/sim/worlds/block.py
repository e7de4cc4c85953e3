"""A rectangular ring of corridors whose doors and lamps are all alike."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.sim import fittings
from plumbline_slam.sim.detour import Detour
from plumbline_slam.sim.drive import Driver
from plumbline_slam.sim.drone import WaypointPilot
from plumbline_slam.sim.floor_plan import Room, rectangle
from plumbline_slam.sim.scene import Paint, SceneBuilder
from plumbline_slam.sim.walls import Wall, add_shell, linoleum, walls_round
from plumbline_slam.sim.world import World

LENGTH, WIDTH = 40.0, 20.0
"""Side lengths along the corridors' centre line, in metres."""
HALF_WIDTHS = (0.95, 1.15)
"""Range of the distance from the centre line to a wall, in metres."""
DOOR_SPACINGS = (3.5, 4.5)
"""Range of the door spacing, in metres; one spacing holds for the whole building."""
LAMP_SPACING = 4.0
"""Metres."""
STARTS = (4.0, 12.0)
"""Range of the distance from the first corner to the start, in metres."""
LATER_START = 1.5
"""Maximum shift of a later visit's start along the corridor, in metres."""
OVERRUN = 4.0
"""Metres driven past the start."""
PAUSE = 1.0
"""Seconds for which the robot stands when it is back at the start, so that a frame shows it."""
BOXES = 6
BOX_SIZES = (0.35, 0.35, 0.15), (0.7, 0.6, 0.45)
BOX_OFFSET = 0.25
"""Size range of the boxes under the drone's path, and their maximum lateral offset, in metres."""
CARDBOARD = (90.0, 135.0, 175.0)

_MIDDLE_LINE = Room(rectangle(0.0, LENGTH, 0.0, WIDTH))


def build(
    rng: np.random.Generator, out_of_true: float, detour: Detour, widening: float = 0.0
) -> World:
    """Build the world for a robot vacuum."""
    scene, walls = _building(rng, out_of_true, widening)
    start, heading = np.array([rng.uniform(*STARTS), 0.0]), rng.uniform(-math.pi, math.pi)
    way, heading = _lap(start, detour), heading + detour.stray(math.pi)
    start = way[0]
    driver = Driver(start, heading)
    for corner in way[1:]:
        driver.go_to(corner)
    driver.turn_to(heading)
    return_time = driver.time
    driver.wait(PAUSE)
    driver.go_to(start + np.array([OVERRUN, 0.0]))
    return World(scene.build(), walls, driver.finished(), return_time=return_time)


def build_flown(
    rng: np.random.Generator, out_of_true: float, detour: Detour, widening: float = 0.0
) -> World:
    """Build the world for a drone, with boxes on the floor."""
    scene, walls = _building(rng, out_of_true, widening)
    for side in rng.integers(len(_MIDDLE_LINE.walls), size=BOXES):
        line, size = _MIDDLE_LINE.walls[side], rng.uniform(*BOX_SIZES)
        place = rng.uniform(0.0, line.length), rng.uniform(-BOX_OFFSET, BOX_OFFSET), size[2] / 2
        scene.add_box(line.frame(*place), size, Paint(rng.uniform(0.7, 1.3) * np.array(CARDBOARD)))
    start, *way = _lap(np.array([rng.uniform(*STARTS), 0.0]), detour)
    operator = WaypointPilot((start[0], start[1], 0.0), detour.rng or rng)
    for corner in way:
        operator.go_to(corner)
    return_time = operator.drone.time
    operator.go_to(start + np.array([OVERRUN, 0.0]))
    return World(scene.build(), walls, operator.finished(), return_time=return_time)


def _lap(start: Array, detour: Detour) -> Array:
    """The waypoints from the start round to the start again."""
    start = start + np.array([detour.stray(LATER_START), 0.0])
    way = detour.waypoints(np.vstack([start, np.roll(_MIDDLE_LINE.corners, -1, axis=0), start]))
    return np.vstack([way[:-1], way[0]])


def _building(
    rng: np.random.Generator, out_of_true: float, widening: float
) -> tuple[SceneBuilder, list[Wall]]:
    half = rng.uniform(*HALF_WIDTHS) + widening / 2
    outer = walls_round(rectangle(-half, LENGTH + half, -half, WIDTH + half), out_of_true, rng)
    inner = walls_round(rectangle(half, LENGTH - half, half, WIDTH - half)[::-1], out_of_true, rng)
    scene = SceneBuilder(rng)
    add_shell(scene, outer + inner, linoleum(scene))
    leaf, trim = fittings.leaf_colour(rng), fittings.trim_paint(rng)
    spacing = rng.uniform(*DOOR_SPACINGS)
    for walls in (outer, inner):
        first = rng.uniform(fittings.FITTING_REACH, spacing)
        for wall in walls:
            for along in np.arange(first, wall.length - fittings.FITTING_REACH, spacing):
                fittings.add_panelled_door(scene, wall, along, leaf, trim)
    for side in _MIDDLE_LINE.walls:
        for along in np.arange(LAMP_SPACING / 2, side.length, LAMP_SPACING):
            fittings.add_lamp(scene, side.frame(along)[:2, 3], side.heading + math.pi / 2)
    return scene, outer + inner
