"""Wheel odometry."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.sim.scene import placed
from plumbline_slam.sim.settings import SimSettings

SLIP_TIME = 1.0
"""Seconds that a slip lasts."""
SLIP_DISTANCES, SLIP_TURNS = (0.05, 0.25), np.radians([2.0, 8.0])
"""Ranges of the error that a slip adds: metres ahead, or else radians to either side."""


def wheel_odometry(
    world_from_base: Array,
    settings: SimSettings,
    rng: np.random.Generator,
    times: Array | None = None,
) -> Array:
    """`odom_from_base` (Nx4x4) for any level poses. It starts at the identity.

    `times` are the poses' seconds, which pace the slips; by default they follow `settings.rate`.
    """
    steps = se3.invert(world_from_base[:-1]) @ world_from_base[1:]
    times = np.arange(len(world_from_base)) / settings.rate if times is None else times
    for_turns, for_slips = rng.spawn(2)
    slips = _slips(np.hypot(steps[:, 0, 3], steps[:, 1, 3]), times, settings, for_slips)
    drift = math.radians(settings.odometry_heading_drift)
    poses = [np.eye(4)]
    for step, (slip_ahead, slip_turn) in zip(steps, slips, strict=True):
        distance, turn = math.hypot(*step[:2, 3]), math.atan2(step[1, 0], step[0, 0])
        noise = rng.normal(0.0, settings.odometry_noise * math.sqrt(distance), 3)
        turn_noise = for_turns.normal(0.0, settings.odometry_turn_noise * math.sqrt(abs(turn)))
        x, y = step[:2, 3] * (1 + settings.odometry_scale_error) + noise[:2]
        turn = turn * (1 + settings.odometry_turn_error) + drift * distance + noise[2] + turn_noise
        poses.append(poses[-1] @ placed(x + slip_ahead, y, 0.0, turn + slip_turn))
    return np.array(poses)


def _slips(
    distances: Array, times: Array, settings: SimSettings, rng: np.random.Generator
) -> Array:
    """Slip error of each step (Nx2): the metres and radians counted but not moved."""
    driven = np.concatenate([[0.0], np.cumsum(distances)])
    counted, place = np.zeros((len(times), 2)), 0.0
    while settings.odometry_slips:
        place += rng.exponential(1 / settings.odometry_slips)
        if place >= driven[-1]:
            break
        ahead, turn = rng.uniform(*SLIP_DISTANCES), rng.choice([-1, 1]) * rng.uniform(*SLIP_TURNS)
        done = np.clip((times - np.interp(place, driven, times)) / SLIP_TIME, 0.0, 1.0)
        counted += np.outer(done, (ahead, 0.0) if rng.integers(2) else (0.0, turn))
    return np.diff(counted, axis=0)
