"""People who walk about in front of a robot. Sizes are in metres."""

import math
from dataclasses import dataclass

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.sim.drive import ROBOT_RADIUS, Drive
from plumbline_slam.sim.free_space import FreeSpace
from plumbline_slam.sim.scene import Paint, Scene, SceneBuilder, placed

BODY_RADIUS, BODY_HEIGHT = 0.2, 1.7
HIP_HEIGHT, LEG_WIDTH = 0.9, 0.16
STRIDE, LEG_SWING = 1.1, math.radians(14.0)
"""Metres for two steps, and how far a leg swings from the vertical."""
WALKING_SPEED = 0.5
"""Metres a second."""
VISIT_TIME = 8.0
"""Seconds for which one person paces to and fro."""
BEAT_LENGTHS = (0.6, 1.4)
"""The least and the most metres between the turns."""
NEAREST = ROBOT_RADIUS + BODY_RADIUS + 0.1
"""From the robot's middle to a person's."""
BLOCKING_DISTANCE, BLOCKING_BEARING = 1.4, math.radians(28.0)
"""A person blocks the view within this distance from the robot, and this angle from its heading."""
BLOCKED_SHARE = 0.2
"""Of the whole drive."""
CANDIDATES = 60
"""Beats tried for each visit."""
TIME_STEP = 0.1
"""Seconds between the checks of a beat."""


@dataclass(frozen=True)
class Visit:
    """One person, who is there for `VISIT_TIME` and paces between two places."""

    start: float
    """Seconds."""
    ends: Array
    """2x2."""
    clothes: Array
    """2x3 BGR: trousers and top."""

    def positions(self, times: Array) -> Array:
        laps = WALKING_SPEED * (times - self.start) / math.dist(*self.ends)
        return self.ends[1] + np.abs(laps % 2 - 1)[:, None] * (self.ends[0] - self.ends[1])

    def figure(self, time: float) -> Scene:
        """The person as they stand at this second."""
        here, soon = self.positions(np.array([time, time + 1e-6]))
        world_from_feet = placed(here[0], here[1], 0.0, math.atan2(*(soon - here)[::-1]))
        swing = LEG_SWING * math.sin(math.tau * WALKING_SPEED * time / STRIDE)
        scene = SceneBuilder(np.random.default_rng(0))
        trousers, top = map(Paint, self.clothes)
        for side in (-1, 1):
            hip = np.array([0, side * 0.6 * LEG_WIDTH, HIP_HEIGHT, 0, side * swing, 0])
            leg = world_from_feet @ se3.from_vector(hip)
            size = LEG_WIDTH, LEG_WIDTH, HIP_HEIGHT
            scene.add_box(leg @ placed(0, 0, -HIP_HEIGHT / 2), size, trousers)
            shoe = leg @ placed(0.04, 0, 0.035 - HIP_HEIGHT)
            scene.add_box(shoe, (0.27, LEG_WIDTH + 0.01, 0.07), Paint((35.0, 35.0, 40.0)))
        trunk = world_from_feet @ placed(0, 0, (HIP_HEIGHT + BODY_HEIGHT) / 2)
        scene.add_box(trunk, (0.24, 2 * BODY_RADIUS, BODY_HEIGHT - HIP_HEIGHT), top)
        return scene.build()


def visits_to(
    drive: Drive, space: FreeSpace, rng: np.random.Generator
) -> tuple[list[Visit], list[tuple[float, float]]]:
    """Visits that do not overlap, and from and until which seconds they block the robot's view."""
    visits, spells = [], []
    left_to_block = BLOCKED_SHARE * drive.duration
    for start in rng.permutation(np.arange(VISIT_TIME, drive.duration - VISIT_TIME, VISIT_TIME)):
        if left_to_block <= 0:
            break
        times = start + TIME_STEP * np.arange(round(VISIT_TIME / TIME_STEP) + 1)
        if found := _most_blocking(times, drive.at(times), space, rng):
            visit, blocks = found
            changes = np.flatnonzero(np.diff(blocks[:-1], prepend=False, append=False))
            visits.append(visit)
            spells += [(first, last) for first, last in times[changes].reshape(-1, 2)]
            left_to_block -= TIME_STEP * blocks[:-1].sum()
    return visits, sorted(spells)


def _most_blocking(
    times: Array, robot: Array, space: FreeSpace, rng: np.random.Generator
) -> tuple[Visit, Array] | None:
    """The best of some random beats, and at which of the times it blocks the view."""
    best, most = None, 0
    clothes = rng.uniform((30,), (130,), (2, 3))
    for x, y, heading in robot[rng.integers(len(robot), size=CANDIDATES)]:
        ahead, turn = rng.uniform((NEAREST, 0.0), (BLOCKING_DISTANCE, np.pi))
        beat = placed(x, y, 0.0, heading) @ placed(ahead, 0.0, 0.0, turn)
        ends = beat[:2, 3] + np.outer([-0.5, 0.5], beat[:2, 0]) * rng.uniform(*BEAT_LENGTHS)
        if not space.is_clear(*ends):
            continue
        visit = Visit(times[0], ends, clothes)
        offsets = visit.positions(times) - robot[:, :2]
        seen = (offsets[:, 0] + 1j * offsets[:, 1]) * np.exp(-1j * robot[:, 2])
        blocks = (np.abs(seen) < BLOCKING_DISTANCE) & (np.abs(np.angle(seen)) < BLOCKING_BEARING)
        is_better = np.abs(seen).min() >= NEAREST and blocks.sum() > most
        # With a free line from the robot, the person is not behind a wall.
        if is_better and space.is_clear(
            beat[:2, 3] - (ahead - NEAREST / 2) * _unit(heading), beat[:2, 3]
        ):
            best, most = (visit, blocks), blocks.sum()
    return best


def _unit(heading: float) -> Array:
    return np.array([math.cos(heading), math.sin(heading)])
