"""A room in which a heap of tilted boxes, with no dominant directions, at first fills the view."""

import numpy as np
from scipy.spatial.transform import Rotation

from plumbline_slam.geometry import se3
from plumbline_slam.sim import textures
from plumbline_slam.sim.detour import Detour
from plumbline_slam.sim.route import Route, eased, paced
from plumbline_slam.sim.scene import Paint, SceneBuilder
from plumbline_slam.sim.walls import CEILING_HEIGHT, corners_of, walls_round
from plumbline_slam.sim.world import World
from plumbline_slam.sim.worlds.room import add_furnished_room

DURATION = 14.0
"""Seconds."""
TURN_START, TURN_END = 5.0, 12.0
"""The seconds between which the camera turns from the heap to the room."""
HEAP_LAYERS = (1.55, 1.85)
"""The x of the boxes' middles, in metres; the camera starts near zero and looks along x."""
HEAP_HALF_WIDTH = 2.0
"""Metres along y."""
BOX_SPACING = 0.36
BOX_SIDES = (0.3, 0.55)
"""Metres; the boxes overlap, so that no wall shows between them."""
PRINTS = 6
"""Number of textures that the boxes share; each face shows its own part of one."""


def build(rng: np.random.Generator, out_of_true: float, detour: Detour) -> World:
    azimuths = rng.uniform(-0.15, 0.15) + np.pi / 2 * np.arange(4)
    offsets = rng.uniform((3.2, 2.4, 2.8, 2.4), (3.4, 2.8, 3.3, 2.8))
    walls = walls_round(corners_of(azimuths, offsets), out_of_true, rng)
    scene = SceneBuilder(rng)
    add_furnished_room(scene, walls)
    _add_heap(scene)

    times, shares = paced(DURATION)
    side = rng.choice([-1, 1])
    positions = np.column_stack([-0.6 * shares**2, -0.5 * side * np.cos(1.5 * np.pi * shares)])
    headings = side * (0.15 * shares + np.radians(170.0) * eased(times, TURN_START, TURN_END))
    route = Route(times, positions, headings, height=1.4, tilt=np.radians(12.0))
    return World(scene.build(), walls, detour.beside(route), hard_intervals=[(0.0, TURN_START)])


def _add_heap(scene: SceneBuilder) -> None:
    rng = scene.rng
    prints = [scene.add_texture(textures.picture(rng, 512, shapes=500)) for _ in range(PRINTS)]
    for layer, x in enumerate(HEAP_LAYERS):
        stagger = layer * BOX_SPACING / 2
        for y in np.arange(stagger - HEAP_HALF_WIDTH, HEAP_HALF_WIDTH, BOX_SPACING):
            for z in np.arange(stagger, CEILING_HEIGHT, BOX_SPACING):
                centre = np.array([x, y, z]) + rng.uniform(-1, 1, 3) * (0.15, 0.04, 0.04)
                # A normally distributed quaternion gives a uniformly distributed rotation.
                rotation = Rotation.from_quat(rng.normal(size=4)).as_matrix()
                paint = Paint(rng.uniform(200, 255, 3), rng.choice(prints), repeat=1.6)
                scene.add_box(se3.compose(rotation, centre), rng.uniform(*BOX_SIDES, 3), paint)
