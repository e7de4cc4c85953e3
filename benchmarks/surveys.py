"""Runs that visit every room once, and the true plans of their worlds."""

import math
from dataclasses import replace

import numpy as np

from plumbline_slam import System
from plumbline_slam.sim import coverage, people
from plumbline_slam.sim.drive import ROBOT_RADIUS, Driver
from plumbline_slam.sim.floor_plan import Room
from plumbline_slam.sim.free_space import FreeSpace
from plumbline_slam.sim.section import section
from plumbline_slam.sim.simulation import WORLDS, SimSettings, Simulation
from plumbline_slam.sim.worlds import flat
from running import fed

RGBD = {"depth": True, "ranges": "none", "mount_height": 1.1, "mount_tilt": 0.0, "rate": 2.0}
STAND_CLEARANCE = 0.45  # metres round where the robot looks about, for the least depth


def true_rooms(world):
    """Of a flat: the hall first, then the rooms in the order in which they are cleaned."""
    return [Room(c) for c in np.reshape([wall.start for wall in world.walls], (-1, 4, 2))]


def surveyed_flat(*arguments, variant="plain"):
    """The flat, with a drive to the middle of each room, a full turn there, and home."""
    world = flat.build(*arguments, variant="plain" if variant == "people" else variant)
    home, heading = world.route.stops[0, :2], world.route.stops[0, 2]
    obstacles = section(world.scene, flat.ROBOT_HEIGHTS[0], people.BODY_HEIGHT)
    space, roomy = (
        FreeSpace(obstacles, radius, home) for radius in (ROBOT_RADIUS, people.BODY_RADIUS)
    )
    driver, (hall, *rooms) = Driver(home, heading), true_rooms(world)
    offsets = np.mgrid[-1:1:21j, -1:1:21j].reshape(2, -1).T
    offsets = offsets[np.argsort(np.linalg.norm(offsets, axis=1))]
    about = (STAND_CLEARANCE - ROBOT_RADIUS) * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])
    for room in (*rooms, hall):
        places = room.middle + offsets
        coverage.travel(driver, space, places[space.holds(places[:, None] + about).all(1).argmax()])
        for _ in range(3):
            driver.turn_to(driver.heading + math.tau / 3)
    coverage.travel(driver, space, home)
    driver.turn_to(heading)
    drive = driver.finished()
    visits = people.visits_to(drive, roomy, arguments[0])[0] if variant == "people" else []
    return replace(world, route=drive, visits=visits, hard_intervals=[], return_time=None)


WORLDS["surveyed_flat"] = WORLDS["flat"]._replace(build=surveyed_flat, variants=("people", "wing"))


def simulation_of(mode, world, seed, settings):
    return Simulation(world, seed, SimSettings(**(RGBD if mode == "atlanta" else {}) | settings))


def first_lap(simulation):
    """How many frames pass until the vacuum is back in its first room, having been in the last."""
    rooms, places = true_rooms(simulation.world), simulation.world_from_base[:, :2, 3]
    is_back = rooms[1].holds(places) & np.maximum.accumulate(rooms[-1].holds(places))
    return int(is_back.argmax()) if is_back.any() else len(simulation)


def mapped(mode, world, simulation):
    count = first_lap(simulation) if world == "flat" else len(simulation)
    return fed(System(mode), map(simulation.frame, range(count))).map
