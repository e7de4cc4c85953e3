"""A furnished flat that a robot vacuum covers in lanes, room by room."""

import math
from itertools import count

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.sim import coverage, people
from plumbline_slam.sim.detour import OFFSET, TURN, Detour
from plumbline_slam.sim.drive import ROBOT_RADIUS, Drive, Driver
from plumbline_slam.sim.floor_plan import FloorPlan, Room, random_plan
from plumbline_slam.sim.free_space import FreeSpace
from plumbline_slam.sim.interior import add_interior
from plumbline_slam.sim.scene import SceneBuilder
from plumbline_slam.sim.section import section
from plumbline_slam.sim.walls import Wall
from plumbline_slam.sim.world import TimeInterval, World

VARIANTS = ("people", "dark", "blank", "askew", "wing")
MIN_DISTANCE = 400.0
"""Metres after which the robot finishes its room and goes home."""
ROBOT_HEIGHTS = (0.02, 0.1)
"""Height band above the floor, in metres, in which objects obstruct the robot."""
START_OUT = 0.55
"""Distance of the robot's start from the doorway, inside its first room, in metres."""
START_TRIES = 20
"""Number of random start positions that a later visit tries for a free one."""
WING_TURN = math.radians(30.0)
BARE_WALLS = 3
"""Number of rooms with a bare wall in the variant `blank`."""
DARK_STARTS, DARK_LENGTHS = (100.0, 250.0), (30.0, 40.0)
"""Ranges of the metres driven before the lights go off, and while they are off."""


def build(
    rng: np.random.Generator, out_of_true: float, detour: Detour, variant: str = "plain"
) -> World:
    if out_of_true:
        raise InputError("the walls of flat cannot be out_of_true; leave it at 0, or use block")
    # Separate generators, so that a variant changes as little of a seed's flat as possible.
    for_plan, for_interior, for_drive, for_variant = rng.spawn(4)
    turn = for_variant.choice([-1, 1]) * WING_TURN if variant == "wing" else 0.0
    plan = random_plan(for_plan, turn)
    bare = _bare_walls(plan, for_variant) if variant == "blank" else {}
    builder = SceneBuilder(for_interior)
    add_interior(builder, plan, list(bare.values()), askew=variant == "askew")
    scene = builder.build()

    entrance = plan.rooms[0].walls[0]
    start = entrance.frame(plan.openings(entrance)[0], START_OUT)[:2, 3]
    space = FreeSpace(section(scene, *ROBOT_HEIGHTS), ROBOT_RADIUS, start)
    heading = for_drive.uniform(-math.pi, math.pi) + detour.stray(math.pi)
    driver = Driver(_free_place_near(start, space, detour), heading)
    hard_intervals = _clean(driver, space, [*plan.rooms, plan.hall], bare, detour)
    drive = driver.finished()

    visits: list[people.Visit] = []
    if variant == "people":
        obstacles = section(scene, ROBOT_HEIGHTS[0], people.BODY_HEIGHT)
        walkable = FreeSpace(obstacles, people.BODY_RADIUS, start)
        visits, hard_intervals = people.visits_to(drive, walkable, for_variant)
    dark_intervals = [_dark_spell(drive, for_variant)] if variant == "dark" else []
    walls = [wall for room in [plan.hall, *plan.rooms] for wall in room.walls]
    return World(
        scene,
        walls,
        drive,
        hard_intervals=hard_intervals + dark_intervals,
        dark_intervals=dark_intervals,
        visits=visits,
        return_time=drive.duration,
    )


def _free_place_near(start: Array, space: FreeSpace, detour: Detour) -> Array:
    """A random free position near `start`; `start` itself on the first visit."""
    tried = (
        start + np.array([detour.stray(OFFSET), detour.stray(OFFSET)]) for _ in range(START_TRIES)
    )
    return next((place for place in tried if space.holds(place)), start)


def _bare_walls(plan: FloorPlan, rng: np.random.Generator) -> dict[int, Wall]:
    """A side wall of some of the rooms, by the room's number."""
    numbers = rng.permutation(len(plan.rooms))[:BARE_WALLS]
    return {int(number): plan.rooms[number].walls[rng.choice([1, 3])] for number in numbers}


def _clean(
    driver: Driver, space: FreeSpace, rooms: list[Room], bare: dict[int, Wall], detour: Detour
) -> list[TimeInterval]:
    """Cover the rooms, each lap across the last, and go home. Returns scrubbing intervals."""
    home, heading = driver.position, driver.heading
    intervals = []
    for visit in count():
        lap, number = divmod(visit, len(rooms))
        coverage.cover(driver, space, rooms[number], lap % 2 == 1, detour.stray(TURN))
        if number in bare:
            intervals.append(coverage.scrub(driver, space, bare[number]))
        if driver.distance > MIN_DISTANCE:
            break
    coverage.travel(driver, space, home)
    driver.turn_to(heading)
    return intervals


def _dark_spell(drive: Drive, rng: np.random.Generator) -> TimeInterval:
    distances = np.cumsum([rng.uniform(*DARK_STARTS), rng.uniform(*DARK_LENGTHS)])
    first, last = np.interp(distances, drive.distances, drive.times)
    return first, last
