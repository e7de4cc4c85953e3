"""A drone's odometry and altimeter."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2
from plumbline_slam.sensors.frame import Ranges
from plumbline_slam.sim.drone import SmoothNoise, poses_of
from plumbline_slam.sim.scene import Scene
from plumbline_slam.sim.settings import SimSettings

ERRORS = np.array([0.008, 0.008, math.radians(0.1), 0.02, math.radians(0.2), math.radians(0.2)])
ERROR_TIMES = np.array([10.0, 10.0, 10.0, 1.0, 1.0, 1.0])
"""Standard deviations and time constants (s) of the odometry's errors: forward and left speed
(m/s), yaw rate (rad/s), height (m), pitch and roll (rad)."""
ALTIMETER_NOISE, ALTIMETER_RANGE = 0.015, 4.0
"""Standard deviation and maximum range of the altimeter, in metres."""
ALTIMETER_SPREAD = math.radians(15.0)
DROPOUT_SHARE, OUTLIER_SHARE = 0.03, 0.01
"""Shares of altimeter readings that have no echo, and that are uniform outliers."""


class FlightOdometry:
    """Optical-flow and inertial odometry. Its frame starts on the floor under the drone."""

    def __init__(self, settings: SimSettings, rng: np.random.Generator) -> None:
        self._settings, self._rng = settings, rng
        self._errors = SmoothNoise(ERRORS, ERROR_TIMES, rng)
        self._pose: se2.Pose2 = 0.0, 0.0, 0.0
        self._previous: tuple[float, se2.Pose2] | None = None

    def read(self, time: float, world_from_base: Array) -> Array:
        """`odom_from_base` for a true pose at `time` seconds. Call in time order."""
        settings, (x, y, height) = self._settings, world_from_base[:3, 3]
        yaw, pitch, roll = Rotation.from_matrix(world_from_base[:3, :3]).as_euler("ZYX")
        then, before = self._previous or (time, (x, y, yaw))
        self._previous = time, (x, y, yaw)
        step, errors = np.array(se2.between(before, (x, y, yaw))), self._errors.after(time - then)
        distance = math.hypot(*step[:2])
        step *= 1 + np.array([*[settings.odometry_scale_error] * 2, settings.odometry_turn_error])
        step += errors[:3] * (time - then)
        step[:2] += self._rng.normal(0.0, settings.odometry_noise * math.sqrt(distance), 2)
        step[2] += math.radians(settings.odometry_heading_drift) * distance
        x, y, yaw = self._pose = se2.compose(self._pose, tuple(step.tolist()))
        height, pitch, roll = errors[3:] + np.array([height, pitch, roll])
        return poses_of(np.array([x, y, height, yaw, pitch, roll]))


def altimeter(stamp: int, world_from_base: Array, scene: Scene, rng: np.random.Generator) -> Ranges:
    """One reading straight down from the base's origin, to the floor or to what stands on it."""
    # A level face is its centre and two half sides, none of which rises.
    tops = scene.faces[~scene.faces[:, 2, :2].any(axis=1)]
    origin, down = world_from_base[:3, 3], -world_from_base[:3, 2]
    reaches = (tops[:, 2, 2] - origin[2]) / down[2]
    offsets = origin + reaches[:, None] * down - tops[:, :, 2]
    sides = tops[:, :, :2]
    is_hit = (np.abs(np.einsum("ni,nik->nk", offsets, sides)) <= (sides**2).sum(axis=1)).all(axis=1)
    distance = reaches[is_hit & (reaches > 0)].min(initial=np.inf) + rng.normal(0, ALTIMETER_NOISE)
    if rng.random() < OUTLIER_SHARE:
        distance = rng.uniform(0.1, ALTIMETER_RANGE)
    has_echo = 0 < distance < ALTIMETER_RANGE and rng.random() >= DROPOUT_SHARE
    return Ranges(
        stamps=np.array([stamp], np.int64),
        origins=np.zeros((1, 3)),
        directions=np.array([[0.0, 0.0, -1.0]]),
        distances=np.array([distance if has_echo else ALTIMETER_RANGE]),
        has_echo=np.array([has_echo]),
        spreads=np.array([ALTIMETER_SPREAD]),
    )
