"""Corridors whose walls have no dominant direction: a circle, and a gentle curve."""

import math

import numpy as np

from plumbline_slam.core.errors import InputError
from plumbline_slam.sim import fittings
from plumbline_slam.sim.bends import Bends, BentDrive
from plumbline_slam.sim.detour import CORRIDOR_OFFSET, Detour
from plumbline_slam.sim.drive import Driver
from plumbline_slam.sim.scene import Paint, SceneBuilder
from plumbline_slam.sim.walls import (
    SKIRTING_HEIGHT,
    SKIRTING_THICKNESS,
    Wall,
    add_floor_and_ceiling,
    add_wall,
    linoleum,
    wall_paints,
)
from plumbline_slam.sim.world import World
from plumbline_slam.sim.worlds.block import HALF_WIDTHS, LATER_START, OVERRUN, PAUSE

CIRCUMFERENCES = (60.0, 70.0)
"""Range of the length of the circle's centre line, in metres."""
CURVE_LENGTH = 50.0
"""Metres driven along the curve."""
CURVE_RADII = (25.0, 60.0)
"""Range of the radius of each of the curve's two arcs, in metres."""
FIRST_ARC_SHARES = (0.35, 0.65)
"""Range of the first arc's share of the curve's length."""
END_CLEARANCE = 2.0
"""Metres between each end wall of the curve and the robot's path."""
FITTING_GAPS = (1.8, 4.5)
"""Range of the distance between doors or pictures on the same wall, in metres."""
LAMP_GAPS = (2.5, 5.0)
"""Range of the distance between lamps, in metres."""
SEAT = 0.45
"""A flat fitting meets the curved wall this many metres to each side of its middle: at a door's
posts. In between, the wall bulges by less than the door's leaf stands out."""


def build_circle(
    rng: np.random.Generator, out_of_true: float, detour: Detour, widening: float = 0.0
) -> World:
    """Once round, to the left or to the right, and a little farther."""
    length = rng.uniform(*CIRCUMFERENCES)
    line = Bends(np.array([length]), rng.choice([-1, 1], 1) * math.tau / length)
    scene, walls = _building(rng, line, out_of_true, widening, has_ends=False)
    start = abs(detour.stray(LATER_START))
    driver = Driver(np.array([start, 0.0]), 0.0)
    driver.go_to(np.array([start + length, 0.0]))
    return_time = driver.time
    driver.wait(PAUSE)
    driver.go_to(np.array([start + length + OVERRUN, 0.0]))
    return World(scene.build(), walls, _bent(driver, line, detour), return_time=return_time)


def build_curve(
    rng: np.random.Generator, out_of_true: float, detour: Detour, widening: float = 0.0
) -> World:
    """Two arcs, each with a radius and a sense of its own, between two end walls."""
    share = rng.uniform(*FIRST_ARC_SHARES)
    lengths = (CURVE_LENGTH + 2 * END_CLEARANCE) * np.array([share, 1 - share])
    line = Bends(lengths, rng.choice([-1, 1], 2) / rng.uniform(*CURVE_RADII, 2))
    scene, walls = _building(rng, line, out_of_true, widening, has_ends=True)
    driver = Driver(np.array([END_CLEARANCE, 0.0]), 0.0)
    driver.go_to(np.array([END_CLEARANCE + CURVE_LENGTH, 0.0]))
    return World(scene.build(), walls, _bent(driver, line, detour))


def _bent(driver: Driver, line: Bends, detour: Detour) -> BentDrive:
    straight = driver.finished()
    return BentDrive(straight.times, straight.stops, line=line, left=detour.stray(CORRIDOR_OFFSET))


def _building(
    rng: np.random.Generator, line: Bends, out_of_true: float, widening: float, has_ends: bool
) -> tuple[SceneBuilder, list[Wall]]:
    if out_of_true:
        raise InputError("curved walls cannot be out of true; leave out_of_true at 0")
    scene, half = SceneBuilder(rng), rng.uniform(*HALF_WIDTHS) + widening / 2
    plaster, skirting = wall_paints(rng)
    right, left = (_add_side(scene, line, side, plaster, skirting) for side in (-half, half))
    ends = [Wall(right[-1].end, left[0].start), Wall(left[-1].end, right[0].start)]
    walls = right + left
    if has_ends:
        for wall in ends:
            add_wall(scene, wall, plaster, skirting)
            fittings.add_door(scene, wall, wall.length / 2)
        walls += ends
    add_floor_and_ceiling(scene, walls, linoleum(scene))
    for pose in line.at(np.array(_spaced(rng, line.length, LAMP_GAPS))):
        fittings.add_lamp(scene, pose[:2], pose[2] + math.pi / 2)
    return scene, walls


def _add_side(
    scene: SceneBuilder, line: Bends, left: float, plaster: Paint, skirting: Paint
) -> list[Wall]:
    """The wall this many metres left of the line, with its fittings. Returns its facets."""
    facets = line.facets(0.0, line.length, left)
    for facet in facets:
        add_wall(scene, facet, plaster, None)
    skirting_from = 0.0
    for along in _spaced(scene.rng, line.length, FITTING_GAPS):
        # A metre of line is more than a metre of the outer wall, and less of the inner one.
        reach = SEAT * 2 * SEAT / line.chord(along - SEAT, along + SEAT, left).length
        seat = line.chord(along - reach, along + reach, left)
        if scene.rng.random() < fittings.DOOR_SHARE:
            fittings.add_door(scene, seat, seat.length / 2)
            _add_skirting(scene, line, (skirting_from, along - reach), left, skirting)
            skirting_from = along + reach
        else:
            fittings.add_picture(scene, seat, seat.length / 2)
    _add_skirting(scene, line, (skirting_from, line.length), left, skirting)
    return facets


def _add_skirting(
    scene: SceneBuilder, line: Bends, span: tuple[float, float], left: float, paint: Paint
) -> None:
    """Add only the skirting's front and top: boxes would show their ends in the joints."""
    for front in line.facets(*span, left - math.copysign(SKIRTING_THICKNESS, left)):
        middle = front.length / 2
        face = front.face(middle, 0.0, SKIRTING_HEIGHT / 2)
        scene.add_face(face, (front.length, SKIRTING_HEIGHT), paint)
        top = front.frame(middle, -SKIRTING_THICKNESS / 2, SKIRTING_HEIGHT)
        scene.add_face(top, (front.length, SKIRTING_THICKNESS), paint)


def _spaced(rng: np.random.Generator, length: float, gaps: tuple[float, float]) -> list[float]:
    """Distances a random gap apart. Half the least gap is kept from each end, which may meet."""
    places, along = [], rng.uniform(*gaps) / 2
    while along < length - gaps[0] / 2:
        places.append(along)
        along += rng.uniform(*gaps)
    return places
