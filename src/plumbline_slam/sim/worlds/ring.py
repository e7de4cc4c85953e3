"""A closed ring of corridors whose corners are not right angles."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from plumbline_slam.core.arrays import Array
from plumbline_slam.sim import fittings
from plumbline_slam.sim.detour import CORRIDOR_OFFSET, Detour
from plumbline_slam.sim.route import Route, walked
from plumbline_slam.sim.scene import SceneBuilder
from plumbline_slam.sim.walls import add_shell, corners_of, linoleum, walls_of, walls_round
from plumbline_slam.sim.world import World

PERIMETERS = (37.5, 39.5)
"""Range of the length of the corridors' centre line, in metres."""
OVERRUN = 3.0
"""Metres walked past the start."""
WALKING_SPEED = 0.8
"""Metres a second."""
TURNS = np.radians([35.0, 80.0])
"""Range of the turn at a corner, in radians."""
MIN_SEPARATION = np.radians(12.0)
"""Minimum angle between the directions of two corridors, in radians."""
CORNER_ROUNDING = 0.8
"""Standard deviation of the smoothing that turns the middle line into the path, in metres."""
FITTING_GAPS = (2.5, 5.0)
"""Range of the distance between doors or pictures on each wall, in metres."""
PATH_POINTS = 1000
"""The lap is smoothed as this many points."""


def build(
    rng: np.random.Generator, out_of_true: float, detour: Detour, widening: float = 0.0
) -> World:
    azimuths = _corridor_normals(rng)
    offsets = rng.uniform(0.96, 1.04, len(azimuths))
    offsets *= rng.uniform(*PERIMETERS) / _distances_round(corners_of(azimuths, offsets))[-1]
    half_widths = rng.uniform(0.95, 1.1, len(azimuths)) + widening / 2
    outer = walls_round(corners_of(azimuths, offsets + half_widths), out_of_true, rng)
    inner = walls_round(corners_of(azimuths, offsets - half_widths)[::-1], out_of_true, rng)
    scene = SceneBuilder(rng)
    add_shell(scene, outer + inner, linoleum(scene))
    for wall in outer + inner:
        fittings.add_doors_and_pictures(scene, wall, 0.0, wall.length, FITTING_GAPS)
    middle_line = corners_of(azimuths, offsets)
    for side, azimuth in zip(walls_of(middle_line), azimuths, strict=True):
        for share in (0.25, 0.75):
            fittings.add_lamp(scene, side.start + share * (side.end - side.start), azimuth)
    return World(scene.build(), outer + inner, detour.beside(_lap(middle_line), CORRIDOR_OFFSET))


def _corridor_normals(rng: np.random.Generator) -> Array:
    """The outward azimuths of five or six corridors, anticlockwise."""
    count = int(rng.integers(5, 7))
    while True:
        turns = rng.uniform(TURNS[0], TURNS[1], count)
        turns[-1] = 2 * np.pi - turns[:-1].sum()
        directions = np.sort(np.cumsum(turns) % np.pi)
        separations = np.diff(directions, append=directions[0] + np.pi)
        if TURNS[0] <= turns[-1] <= TURNS[1] and separations.min() >= MIN_SEPARATION:
            return rng.uniform(0, 2 * np.pi) + np.cumsum(turns)


def _distances_round(points: Array) -> Array:
    """Cumulative distance along a closed polyline to each point, and back to the first."""
    steps = np.linalg.norm(np.roll(points, -1, axis=0) - points, axis=1)
    return np.concatenate([[0.0], np.cumsum(steps)])


def _lap(corners: Array) -> Route:
    """From a third of the way along the first corridor, round and on past the start."""
    reached = _distances_round(corners)
    spacing = reached[-1] / PATH_POINTS
    along = reached[1] / 3 + spacing * np.arange(PATH_POINTS)
    line = [np.interp(along, reached[:-1], axis, period=reached[-1]) for axis in corners.T]
    points = gaussian_filter1d(np.array(line), CORNER_ROUNDING / spacing, mode="wrap").T
    reached = _distances_round(points)
    path = CubicSpline(reached, np.vstack([points, points[:1]]), bc_type="periodic")
    times, distances = walked(reached[-1] + OVERRUN, WALKING_SPEED)
    ahead_x, ahead_y = path(distances, 1).T
    headings = np.unwrap(np.arctan2(ahead_y, ahead_x))
    return Route(times, path(distances), headings, height=1.3, tilt=np.radians(12.0))
