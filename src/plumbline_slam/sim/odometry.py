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


class WheelEncoders:
    """Odometry that is counted step by step, from the identity at `time`."""

    def __init__(self, settings: SimSettings, rng: np.random.Generator, time: float = 0.0) -> None:
        self.odom_from_base = np.eye(4)
        self._settings, self._rng, self._time = settings, rng, time
        self._for_turns, self._for_slips = rng.spawn(2)
        self._driven, self._next_slip = 0.0, self._distance_to_a_slip()
        self._slips: list[tuple[float, Array]] = []
        """The second at which each slip began, and the metres and radians that it adds."""
        self._slipped = np.zeros(2)

    def count(self, step: Array, time: float) -> Array:
        """`odom_from_base` after a level `step` of the base (4x4), which ends at this second."""
        settings = self._settings
        distance, turn = math.hypot(*step[:2, 3]), math.atan2(step[1, 0], step[0, 0])
        slip_ahead, slip_turn = self._slip(np.hypot(*step[:2, 3]), time)
        noise = self._rng.normal(0.0, settings.odometry_noise * math.sqrt(distance), 3)
        jitter = self._for_turns.normal(0.0, settings.odometry_turn_noise * math.sqrt(abs(turn)))
        drift = math.radians(settings.odometry_heading_drift)
        x, y = step[:2, 3] * (1 + settings.odometry_scale_error) + noise[:2]
        turn = turn * (1 + settings.odometry_turn_error) + drift * distance + noise[2] + jitter
        self.odom_from_base = self.odom_from_base @ placed(x + slip_ahead, y, 0.0, turn + slip_turn)
        return self.odom_from_base

    def _slip(self, distance: float, time: float) -> Array:
        """The metres and radians of this step that are counted but not moved."""
        rng, driven = self._for_slips, self._driven + distance
        while self._next_slip < driven:
            start = float(np.interp(self._next_slip, (self._driven, driven), (self._time, time)))
            ahead = rng.uniform(*SLIP_DISTANCES)
            turn = rng.choice([-1, 1]) * rng.uniform(*SLIP_TURNS)
            self._slips.append((start, np.array((ahead, 0.0) if rng.integers(2) else (0.0, turn))))
            self._next_slip += self._distance_to_a_slip()
        before, self._driven, self._time = self._slipped, driven, time
        self._slipped = sum(
            (min((time - start) / SLIP_TIME, 1.0) * error for start, error in self._slips),
            np.zeros(2),
        )
        return self._slipped - before

    def _distance_to_a_slip(self) -> float:
        per_metre = self._settings.odometry_slips
        return self._for_slips.exponential(1 / per_metre) if per_metre else math.inf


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
    encoders = WheelEncoders(settings, rng, times[0])
    return np.array([np.eye(4), *map(encoders.count, steps, times[1:])])
