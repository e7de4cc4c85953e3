"""A straight corridor along x, with a section in which forward motion is unobservable."""

import numpy as np

from plumbline_slam.sim import fittings
from plumbline_slam.sim.detour import Detour
from plumbline_slam.sim.route import Route, eased, walked
from plumbline_slam.sim.scene import Paint, SceneBuilder
from plumbline_slam.sim.walls import add_shell, walls_round
from plumbline_slam.sim.world import World

FITTED_LENGTHS = (6.5, 7.5)
"""Range of the length with doors, pictures and lamps at each end, in metres."""
BLANK_LENGTHS = (13.5, 14.5)
"""Range of the length of the blank section in between, in metres."""
FITTING_GAPS = (1.4, 2.2)
"""Range of the distance between doors or pictures on each wall, in metres."""
WALKING_SPEED = 0.8
"""Metres a second."""
GLANCE = np.radians(47.0)
"""Camera yaw (rad) in the blank section, to hide the far end, which would show motion."""
GLANCE_TURN, GLANCE_HOLD = 2.0, 4.0
"""Metres walked while turning aside or back, and while looking aside."""


def build(rng: np.random.Generator, out_of_true: float, detour: Detour) -> World:
    fitted, half_width = rng.uniform(*FITTED_LENGTHS), rng.uniform(0.9, 1.1)
    length = 2 * fitted + rng.uniform(*BLANK_LENGTHS)
    corners = np.array([[0, -1], [1, -1], [1, 1], [0, 1]]) * (length, half_width)
    right, far_end, left, near_end = walls = walls_round(corners, out_of_true, rng)
    scene = SceneBuilder(rng)
    add_shell(scene, walls, Paint(rng.uniform(115, 140, 3)))
    for start in (0.0, length - fitted):
        for wall in (right, left):
            fittings.add_doors_and_pictures(scene, wall, start, start + fitted, FITTING_GAPS)
        for share in (0.3, 0.8):
            fittings.add_lamp(scene, np.array([start + share * fitted, 0.0]), np.pi / 2)
    for wall in (far_end, near_end):
        fittings.add_door(scene, wall, wall.length / 2)

    times, distances = walked(length - 3.5, WALKING_SPEED)
    x = 1.0 + distances
    aside, back = fitted + GLANCE_TURN / 2, fitted + GLANCE_TURN / 2 + GLANCE_HOLD
    turned = eased(x, aside - GLANCE_TURN, aside) - eased(x, back, back + GLANCE_TURN)
    headings = rng.choice([-1, 1]) * GLANCE * turned
    positions = np.column_stack([x, np.zeros_like(x)])
    route = Route(times, positions, headings, height=1.2, tilt=np.radians(12.0))
    first, last = np.interp([aside, back], x, times)
    return World(scene.build(), walls, detour.beside(route), hard_intervals=[(first, last)])
