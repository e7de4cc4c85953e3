"""Furniture. Sizes are in metres, and a piece's frame is on the floor under its middle.

Its x axis runs along the piece and its y axis points to the front.
"""

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.sim import textures
from plumbline_slam.sim.fittings import artwork, timber
from plumbline_slam.sim.scene import Paint, SceneBuilder, placed

MAX_DEPTH = 0.7
"""No table, sofa or chest is deeper from front to back."""
BED_SIZE, CUPBOARD_SIZE, SHELVES_SIZE = (2.0, 0.95), (1.2, 0.58), (0.9, 0.3)
"""Along the piece, and from front to back."""
CHAIR_SIDE = 0.42


def add_table(scene: SceneBuilder, world_from_piece: Array) -> None:
    """A table with a printed box on it."""
    length, depth, height = scene.rng.uniform((1.0, 0.55, 0.7), (1.3, MAX_DEPTH, 0.76))
    add_bare_table(scene, world_from_piece, length, depth, height)
    x, yaw = scene.rng.uniform((-0.3, 0.0), (0.3, np.pi))
    box = world_from_piece @ placed(x, 0, height + 0.09, yaw)
    scene.add_box(box, (0.32, 0.22, 0.18), artwork(scene))


def add_bare_table(
    scene: SceneBuilder, world_from_piece: Array, length: float, depth: float, height: float
) -> None:
    """A wooden top on four legs."""
    wood = timber(scene)
    scene.add_box(world_from_piece @ placed(0, 0, height - 0.02), (length, depth, 0.04), wood)
    for x in (0.06 - length / 2, length / 2 - 0.06):
        for y in (0.06 - depth / 2, depth / 2 - 0.06):
            leg = world_from_piece @ placed(x, y, height / 2 - 0.02)
            scene.add_box(leg, (0.05, 0.05, height - 0.04), wood)


def add_sofa(scene: SceneBuilder, world_from_piece: Array) -> None:
    """A seat with a back and two arms."""
    length = scene.rng.uniform(1.2, 1.5)
    weave = scene.add_texture(textures.mottle(scene.rng, contrast=0.09, side=256))
    cloth = Paint(scene.rng.uniform(80, 190, 3), weave, repeat=1.5)
    scene.add_box(world_from_piece @ placed(0, 0.07, 0.21), (length, 0.5, 0.42), cloth)
    scene.add_box(world_from_piece @ placed(0, -0.26, 0.42), (length, 0.16, 0.84), cloth)
    for side in (-1, 1):
        arm = world_from_piece @ placed(side * (length / 2 + 0.07), 0, 0.3)
        scene.add_box(arm, (0.14, MAX_DEPTH, 0.6), cloth)


def add_chest(scene: SceneBuilder, world_from_piece: Array) -> None:
    """A chest of drawers."""
    length, depth, height = scene.rng.uniform((0.8, 0.4, 0.75), (1.2, 0.5, 1.0))
    body = world_from_piece @ placed(0, (depth - MAX_DEPTH) / 2, 0)
    scene.add_box(body @ placed(0, 0, height / 2), (length, depth, height), timber(scene))
    front, knob = timber(scene), Paint((40.0, 40.0, 40.0))
    for up in height * np.array([0.2, 0.5, 0.8]):
        drawer = body @ placed(0, depth / 2, up)
        scene.add_box(drawer, (length - 0.08, 0.03, 0.26 * height), front)
        scene.add_box(drawer, (0.14, 0.07, 0.025), knob)


def add_carton(scene: SceneBuilder, world_from_piece: Array, tipped: float = 0.0) -> None:
    """A printed box at any yaw, `tipped` radians up on one of its edges."""
    size = scene.rng.uniform(0.3, 0.5, 3)
    up = (size[1] * np.sin(tipped) + size[2] * np.cos(tipped)) / 2
    turned = world_from_piece @ placed(0, 0, up, scene.rng.uniform(0, np.pi))
    scene.add_box(turned @ se3.from_vector(np.array([0, 0, 0, tipped, 0, 0])), size, artwork(scene))


def add_bed(scene: SceneBuilder, world_from_piece: Array) -> None:
    """A mattress on a base that reaches the floor, with a board at its head."""
    (length, depth), wood = BED_SIZE, timber(scene)
    scene.add_box(world_from_piece @ placed(0, 0, 0.14), (length - 0.1, depth - 0.04, 0.28), wood)
    cover = Paint(scene.rng.uniform(110, 230, 3))
    scene.add_box(world_from_piece @ placed(0, 0, 0.38), (length - 0.08, depth, 0.2), cover)
    scene.add_box(world_from_piece @ placed(length / 2 - 0.02, 0, 0.45), (0.04, depth, 0.9), wood)


def add_cupboard(scene: SceneBuilder, world_from_piece: Array) -> None:
    """Two doors above a dark plinth, as high as a counter or a wardrobe."""
    (length, depth), height = CUPBOARD_SIZE, scene.rng.choice([0.9, 1.9])
    dark, front = (
        Paint(np.full(3, scene.rng.uniform(50, 90))),
        Paint(scene.rng.uniform(170, 235, 3)),
    )
    body = world_from_piece @ placed(0, -0.01, height / 2)
    scene.add_box(body, (length, depth - 0.02, height), timber(scene))
    plinth = world_from_piece @ placed(0, depth / 2 - 0.02, 0.04)
    scene.add_box(plinth, (length - 0.02, 0.01, 0.08), dark)
    for side in (-1, 1):
        door = world_from_piece @ placed(side * length / 4, depth / 2 - 0.01, height / 2 + 0.04)
        scene.add_box(door, (length / 2 - 0.03, 0.02, height - 0.12), front)


def add_shelves(scene: SceneBuilder, world_from_piece: Array) -> None:
    """Three open shelves, each with a printed box on it."""
    (length, depth), wood, print_ = SHELVES_SIZE, timber(scene), artwork(scene)
    for side in (-1, 1):
        upright = world_from_piece @ placed(side * (length / 2 - 0.01), 0, 0.575)
        scene.add_box(upright, (0.02, depth, 1.15), wood)
    scene.add_box(world_from_piece @ placed(0, 0, 0.045), (length - 0.04, depth, 0.09), wood)
    for up in (0.09, 0.44, 0.79):
        scene.add_box(
            world_from_piece @ placed(0, 0, up + 0.34), (length - 0.04, depth, 0.02), wood
        )
        box = world_from_piece @ placed(scene.rng.uniform(-0.2, 0.2), 0, up + 0.12)
        scene.add_box(box, (0.4, 0.2, 0.24), print_)


def add_chair(scene: SceneBuilder, world_from_piece: Array) -> None:
    """A seat with a back, on four legs."""
    wood, inset = timber(scene), CHAIR_SIDE / 2 - 0.02
    scene.add_box(world_from_piece @ placed(0, 0, 0.44), (CHAIR_SIDE, CHAIR_SIDE, 0.04), wood)
    scene.add_box(world_from_piece @ placed(0, -inset, 0.68), (CHAIR_SIDE, 0.03, 0.44), wood)
    for x in (-inset, inset):
        for y in (-inset, inset):
            scene.add_box(world_from_piece @ placed(x, y, 0.21), (0.035, 0.035, 0.42), wood)
