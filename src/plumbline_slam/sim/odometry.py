"""Wheel odometry."""

import math

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.sim.scene import placed
from plumbline_slam.sim.settings import SimSettings


def wheel_odometry(
    world_from_base: Array, settings: SimSettings, rng: np.random.Generator
) -> Array:
    """`odom_from_base` (Nx4x4) for true poses on the floor. It starts at the identity."""
    drift = math.radians(settings.odometry_heading_drift)
    poses = [np.eye(4)]
    for step in se3.invert(world_from_base[:-1]) @ world_from_base[1:]:
        distance = math.hypot(*step[:2, 3])
        noise = rng.normal(0.0, settings.odometry_noise * math.sqrt(distance), 3)
        x, y = step[:2, 3] * (1 + settings.odometry_scale_error) + noise[:2]
        turn = math.atan2(step[1, 0], step[0, 0]) + drift * distance + noise[2]
        poses.append(poses[-1] @ placed(x, y, 0.0, turn))
    return np.array(poses)
