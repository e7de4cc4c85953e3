"""A robot vacuum's coverage path: back-and-forth lanes, and scrubbing in front of a wall."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array, stretches
from plumbline_slam.sim.drive import ROBOT_RADIUS, Driver
from plumbline_slam.sim.floor_plan import Room, on_floor
from plumbline_slam.sim.free_space import CELL, FreeSpace
from plumbline_slam.sim.scene import placed
from plumbline_slam.sim.walls import Wall

LANE_SPACING = 0.26
"""Maximum distance between lanes, in metres."""
WALL_DISTANCE = ROBOT_RADIUS + 0.11
"""Metres from a wall to the middle of the lane beside it."""
SHORTEST_LANE = 0.6
"""Metres."""
SCRUB_STROKES = 20
SCRUB_WIDTH, SCRUB_DEPTH = 0.8, 0.9
"""Extent of the scrubbing robot's centre along the wall and out from it, in metres."""


def travel(driver: Driver, space: FreeSpace, goal: Array) -> None:
    """Drive to `goal`, round whatever is in the way."""
    for corner in space.way(driver.position, goal):
        driver.go_to(corner)


def cover(driver: Driver, space: FreeSpace, room: Room, crosswise: bool, skew: float) -> None:
    """Drive every lane of a room, along its length or across: an outer one, then the nearest.

    The lanes are turned by `skew` radians.
    """
    lanes = _lanes(space, room, crosswise, skew)
    choices = lanes[:1]
    while lanes:
        distances = np.linalg.norm(np.array(choices) - driver.position, axis=-1)
        nearest, entry = divmod(int(distances.argmin()), 2)
        lane = lanes.pop(nearest)
        travel(driver, space, lane[entry])
        driver.go_to(lane[1 - entry])
        choices = lanes


def scrub(driver: Driver, space: FreeSpace, wall: Wall) -> tuple[float, float]:
    """Drive to and fro at the middle of `wall`. Returns the start and end times in seconds."""
    along = (wall.length + SCRUB_WIDTH * np.linspace(-1, 1, SCRUB_STROKES + 1)) / 2
    out = np.resize([SCRUB_DEPTH, WALL_DISTANCE], len(along))
    first, *others = on_floor(wall.frame(0.0), np.column_stack([along, out]))
    travel(driver, space, first)
    driver.turn_to(wall.heading - math.pi / 2)
    start = driver.time
    for stroke, goal in enumerate(others):
        driver.go_to(goal, backwards=stroke % 2 == 1)
    return start, driver.time


def _lanes(space: FreeSpace, room: Room, crosswise: bool, skew: float) -> list[Array]:
    """The two ends (2x2) of each free section of each lane, from one side to the other."""
    world_from_room, sides = room.bounds
    if skew:
        world_from_room = world_from_room @ placed(0, 0, 0, skew)
    axis = int(sides.argmin() if crosswise else sides.argmax())
    length, width = sides[axis], sides[1 - axis] - 2 * WALL_DISTANCE
    along = np.arange(WALL_DISTANCE - length / 2, length / 2 - WALL_DISTANCE, CELL / 2)
    lanes = []
    for across in np.linspace(-width / 2, width / 2, math.ceil(width / LANE_SPACING) + 1):
        in_room = np.roll(np.column_stack([along, np.full_like(along, across)]), axis, axis=1)
        points = on_floor(world_from_room, in_room)
        free = space.holds(points) & room.holds(points)
        lanes += [points[[first, after - 1]] for first, after in stretches(free)]
    return [lane for lane in lanes if math.dist(*lane) >= SHORTEST_LANE]
