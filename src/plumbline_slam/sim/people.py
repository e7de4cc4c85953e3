"""People who walk about in front of a robot. Sizes are in metres."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plumbline_slam.core.arrays import Array, stretches
from plumbline_slam.geometry import se3
from plumbline_slam.sim.drive import ROBOT_RADIUS, Drive
from plumbline_slam.sim.free_space import FreeSpace
from plumbline_slam.sim.scene import Paint, Scene, SceneBuilder, placed

BODY_RADIUS, BODY_HEIGHT = 0.2, 1.7
HIP_HEIGHT, HIP_OFFSET, LEG_WIDTH = 0.9, 0.1, 0.16
STRIDE, LEG_SWING = 0.7, math.radians(10.0)
"""Metres for two steps, and how far a leg swings from the vertical."""
WALKING_SPEED = 0.5
"""Metres a second."""
VISIT_TIME = 6.0
"""Seconds for which one person paces to and fro."""
WALK_LENGTHS = (0.6, 1.4)
"""Range of the distance between a person's turning points, in metres."""
MIN_DISTANCE = ROBOT_RADIUS + BODY_RADIUS + 0.13
"""Minimum distance from the robot's centre to a person's, with room for a foot."""
BLOCKING_DISTANCE, BLOCKING_BEARING = 1.4, math.radians(28.0)
"""A person blocks the view within this distance from the robot, and this angle from its heading."""
BLOCKED_SHARE = 0.2
"""Target share of the drive's duration for which the view is blocked."""
CANDIDATES = 80
"""Number of random walking paths tried for each visit."""
TIME_STEP = 0.1
"""Seconds between the clearance and blocking checks of a walking path."""


@dataclass(frozen=True)
class Visit:
    """One person, who is there for `VISIT_TIME` and paces between two places."""

    start: float
    """Start time in seconds."""
    ends: Array
    """The two turning points (2x2), in metres."""
    clothes: Array
    """2x3 BGR: trousers and top."""

    def positions(self, times: Array) -> Array:
        laps = WALKING_SPEED * (times - self.start) / math.dist(*self.ends)
        return self.ends[1] + np.abs(laps % 2 - 1)[:, None] * (self.ends[0] - self.ends[1])

    def figure(self, time: float) -> Scene:
        """The person's faces in the world frame at `time` seconds."""
        here, soon = self.positions(np.array([time, time + 1e-6]))
        world_from_feet = placed(here[0], here[1], 0.0, math.atan2(*(soon - here)[::-1]))
        swing = LEG_SWING * math.sin(math.tau * WALKING_SPEED * time / STRIDE)
        leg, trunk = self._parts
        figure = trunk
        for side in (-1, 1):
            hip = np.array([0, side * HIP_OFFSET, HIP_HEIGHT, 0, side * swing, 0])
            figure = figure.with_faces_of(leg.moved(se3.from_vector(hip)))
        return figure.moved(world_from_feet)

    @cached_property
    def _parts(self) -> tuple[Scene, Scene]:
        """A leg that hangs from its frame's origin, and the trunk above the feet's."""
        leg, trunk = (SceneBuilder(np.random.default_rng(0)) for _ in range(2))
        trousers, top = map(Paint, self.clothes)
        leg.add_box(placed(0, 0, -HIP_HEIGHT / 2), (LEG_WIDTH, LEG_WIDTH, HIP_HEIGHT), trousers)
        shoe = placed(0.04, 0, 0.034 - HIP_HEIGHT)
        leg.add_box(shoe, (0.27, LEG_WIDTH + 0.01, 0.07), Paint((35.0, 35.0, 40.0)))
        chest = placed(0, 0, (HIP_HEIGHT + BODY_HEIGHT) / 2)
        trunk.add_box(chest, (0.24, 2 * BODY_RADIUS, BODY_HEIGHT - HIP_HEIGHT), top)
        return leg.build(), trunk.build()


def visits_to(
    drive: Drive, space: FreeSpace, rng: np.random.Generator
) -> tuple[list[Visit], list[tuple[float, float]]]:
    """Non-overlapping visits, and the intervals (s) in which they block the robot's view."""
    visits, intervals = [], []
    left_to_block = BLOCKED_SHARE * drive.duration
    for start in rng.permutation(np.arange(VISIT_TIME, drive.duration - VISIT_TIME, VISIT_TIME)):
        if left_to_block <= 0:
            break
        times = start + TIME_STEP * np.arange(round(VISIT_TIME / TIME_STEP) + 1)
        if found := _most_blocking(times, drive.at(times), space, rng):
            visit, blocks = found
            visits.append(visit)
            intervals += [(first, last) for first, last in times[stretches(blocks[:-1])]]
            left_to_block -= TIME_STEP * blocks[:-1].sum()
    return visits, sorted(intervals)


def _most_blocking(
    times: Array, robot: Array, space: FreeSpace, rng: np.random.Generator
) -> tuple[Visit, Array] | None:
    """The random visit that blocks the view longest, and a mask of the times that it does."""
    best, most = None, 0
    clothes = rng.uniform(30, 130, (2, 3))
    # Points and directions on the floor are complex numbers here.
    places, facings = robot[:, 0] + 1j * robot[:, 1], np.exp(1j * robot[:, 2])
    for moment in rng.integers(len(robot), size=CANDIDATES):
        ahead, length = rng.uniform(MIN_DISTANCE, BLOCKING_DISTANCE), rng.uniform(*WALK_LENGTHS)
        turn = rng.uniform(0.0, np.pi)
        middle, half = places[moment] + ahead * facings[moment], length / 2 * np.exp(1j * turn)
        before_robot = places[moment] + ROBOT_RADIUS * facings[moment]
        points = np.array([middle - half, middle + half, middle, before_robot])
        ends, line_of_sight = np.column_stack([points.real, points.imag]).reshape(2, 2, 2)
        if not (space.is_clear(*ends) and space.is_clear(*line_of_sight)):
            continue
        visit = Visit(times[0], ends, clothes)
        seen = (visit.positions(times) @ (1, 1j) - places) / facings
        blocks = (np.abs(seen) < BLOCKING_DISTANCE) & (np.abs(np.angle(seen)) < BLOCKING_BEARING)
        if np.abs(seen).min() >= MIN_DISTANCE and blocks.sum() > most:
            best, most = (visit, blocks), blocks.sum()
    return best
