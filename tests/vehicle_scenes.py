"""Short runs of a vehicle with one camera and odometry, along any path through any scene."""

from dataclasses import replace

import numpy as np

from plumbline_slam import System
from plumbline_slam.geometry import se2, se3
from plumbline_slam.sim import fittings
from plumbline_slam.sim.scene import Paint, SceneBuilder
from plumbline_slam.sim.simulation import SimSettings, Simulation
from plumbline_slam.sim.visibility import Surroundings
from plumbline_slam.sim.walls import Wall, add_floor_and_ceiling, add_wall, wall_paints

RATE = 5.0
HALL = ((-2.5, -1.2), (12.0, -1.2), (12.0, 1.2), (-2.5, 1.2), (-2.5, -1.2))


def mounting(ahead=0.0, pitch=15.0, height=0.5):
    """A positive pitch, in degrees, looks down."""
    turned = se3.rotation_from_vector(np.radians([0.0, pitch, 0.0]))
    return se3.compose(turned, np.array([ahead, 0.0, height])) @ se3.BODY_FROM_OPTICAL


def camera_among(corners):
    """A simulation whose scene is a plain floor, and walls with doors from corner to corner."""
    scene = SceneBuilder(np.random.default_rng(1))
    points = np.array(corners, float)
    paints = wall_paints(scene.rng)
    for wall in map(Wall, points[:-1], points[1:]):
        add_wall(scene, wall, *paints)
        fittings.add_doors_and_pictures(scene, wall, 0.0, wall.length, (1.2, 1.6))
    extent = [Wall(np.array([-40.0, y]), np.array([40.0, y])) for y in (-40.0, 40.0)]
    add_floor_and_ceiling(scene, extent, Paint((150.0, 150.0, 150.0)))
    lens = {"width": 240, "height": 180, "field_of_view": 75.0, "depth": False}
    simulation = Simulation("corridor", 1, SimSettings(rate=RATE, **lens))
    simulation.world = replace(simulation.world, scene=scene.build())
    simulation._surroundings = Surroundings(simulation.world.scene)
    return simulation


def driven(corners, path, base_from_camera, visits=()):
    """The frames at each x, y and yaw, with exact odometry."""
    simulation = camera_among(corners)
    simulation.world = replace(simulation.world, visits=visits)
    return [
        replace(
            simulation.render(se2.lifted((x, y, yaw)) @ base_from_camera, index),
            odom_from_base=se2.lifted((x, y, yaw)),
            base_from_camera=base_from_camera,
        )
        for index, (x, y, yaw) in enumerate(path)
    ]


def restamped(frames):
    """In this order, at the usual rate."""
    return [replace(f, stamp=frames[0].stamp + round(k * 1e9 / RATE)) for k, f in enumerate(frames)]


def followed(system: System, frames):
    """Each frame's pose, and the x, y and yaw of the base by those."""
    poses = [system.feed(frame) for frame in frames]
    camera_from_base = se3.invert(frames[0].base_from_camera)
    return poses, np.array([se2.flattened(p.map_from_camera @ camera_from_base) for p in poses])
