"""A corridor with corners, whose widths, doors and finishes differ from seed to seed."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.sim import fittings, textures
from plumbline_slam.sim.detour import CORRIDOR_OFFSET, Detour
from plumbline_slam.sim.drone import DRONE_RADIUS, WaypointPilot
from plumbline_slam.sim.scene import Paint, SceneBuilder
from plumbline_slam.sim.walls import add_shell, walls_round
from plumbline_slam.sim.world import World

LEGS = (3, 4)
LENGTHS, WIDTHS = (34.0, 42.0), (1.5, 3.0)
"""Ranges of the number of straight legs, their total length (m), and each one's width (m)."""
FITTING_GAPS = (1.5, 4.5)
"""Metres from one door or picture to the next, on each wall."""
END_GAP = 1.0
"""Metres from the first and the last waypoint to the wall that closes the corridor."""
START_CLEARANCE, MAX_SKEW = 0.2, math.radians(30.0)
"""The drone's minimum distance from a wall (m) and maximum yaw (rad) at the start."""
LAMP_SPACING = 4.0


def build(
    rng: np.random.Generator, out_of_true: float, detour: Detour, widening: float = 0.0
) -> World:
    count = rng.integers(LEGS[0], LEGS[1] + 1)
    shares, widths = rng.uniform(1.0, 2.0, count), rng.uniform(*WIDTHS, count) + widening
    # Every other leg runs along x, so the path never crosses itself.
    headings = np.arange(count) % 2 * rng.choice([-1, 1], count) * math.pi / 2
    along = np.column_stack([np.cos(headings), np.sin(headings)])
    runs = rng.uniform(*LENGTHS) * (shares / shares.sum())[:, None] * along
    waypoints = np.vstack([(0.0, 0.0), np.cumsum(runs, axis=0)])
    walls = walls_round(_outline(waypoints, along, widths), out_of_true, rng)

    scene = SceneBuilder(rng)
    add_shell(scene, walls, _floor(scene))
    for wall in walls:
        fittings.add_doors_and_pictures(scene, wall, 0.0, wall.length, FITTING_GAPS)
    for start, run, heading in zip(waypoints, runs, headings, strict=False):
        for share in np.arange(0.1, 1.0, LAMP_SPACING / np.linalg.norm(run)):
            fittings.add_lamp(scene, start + share * run, heading + math.pi / 2)

    rng = detour.rng or rng
    offset = rng.uniform(-1, 1) * (widths[0] / 2 - DRONE_RADIUS - START_CLEARANCE)
    operator = WaypointPilot((0.0, offset, rng.uniform(-MAX_SKEW, MAX_SKEW)), rng)
    room = min(CORRIDOR_OFFSET, widths.min() / 2 - DRONE_RADIUS - START_CLEARANCE)
    for waypoint in detour.waypoints(waypoints, room)[1:]:
        operator.go_to(waypoint)
    return World(scene.build(), walls, operator.finished())


def _outline(waypoints: Array, along: Array, widths: Array) -> Array:
    """Anticlockwise, from the right of the start."""
    to_left = along[:, ::-1] * (-1, 1) * widths[:, None] / 2
    # At a right angle, the offsets of the two legs add up.
    offsets = np.pad(to_left, ((0, 1), (0, 0))) + np.pad(to_left, ((1, 0), (0, 0)))
    middles = waypoints.copy()
    middles[[0, -1]] += END_GAP * np.array([-along[0], along[-1]])
    return np.vstack([middles - offsets, (middles + offsets)[::-1]])


def _floor(scene: SceneBuilder) -> Paint:
    rng = scene.rng
    shade = rng.uniform(105, 175) + rng.uniform(-12, 12, 3)
    return (
        Paint(shade),
        Paint(shade, scene.add_texture(textures.mottle(rng, contrast=0.05)), repeat=5.0),
        Paint(shade * (0.85, 1.1, 1.3), scene.add_texture(textures.planks(rng)), repeat=5.0),
    )[rng.integers(3)]
