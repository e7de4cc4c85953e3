"""A vehicle's motion over the floor by raw odometry, also across resets and dropouts."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.sensors.grounding import ground_step
from plumbline_slam.sensors.motion import MAX_SIGMAS

DECAY_TIMES = np.array([3.0, 3.0, 0.7])
"""Decay time constants in seconds of the forward, lateral and angular velocity in a dropout."""
MIN_VELOCITY_SIGMAS = np.array([0.3, 0.5])
"""Sigmas of the extrapolated velocity in m/s and rad/s, unless the last speeds were larger."""
LONG_DROPOUT, LONG_DROPOUT_STEPS = 1.2, 3.0
"""A dropout is long if it exceeds both this time in seconds and this many odometry periods."""
COUNTED_SECONDS = 0.8
"""Odometry that covers fewer seconds of motion in a long dropout may have restarted."""
STILL = np.array([0.03, 0.05])
"""Speeds in m/s and rad/s below which the vehicle is stationary."""

NO_STEP = 0.0, 0.0, 0.0


class DeadReckoning:
    """Sums the steps between readings, and extrapolates with growing variance in a dropout.

    That variance ends with the dropout if the odometry kept integrating meanwhile. It stays if the
    odometry lost that motion and the vehicle was moving both before and after.
    """

    def __init__(self) -> None:
        self.travel: se2.Pose2 = NO_STEP
        """The motion since the last `take`."""
        self._last: tuple[int, Array] | None = None
        self._velocity, self._period = np.zeros(3), math.inf
        """x, y and yaw per second in the ground frame, and the seconds over which it was read."""
        self._lost, self._suspected = np.zeros(2), np.zeros(2)
        """Position and heading variances of unmeasured motion: confirmed, and only suspected."""

    def read(self, stamp: int, odometry: Array) -> None:
        """`odometry` is x, y and yaw of the ground frame."""
        last, self._last = self._last, (stamp, odometry)
        if last is None or stamp <= last[0]:
            return
        step = ground_step(last[1], odometry, stamp - last[0])
        self.travel = se2.compose(self.travel, step)
        seconds, sizes, speeds = (stamp - last[0]) / NS_PER_SECOND, _sizes(step), self._speeds
        if self._suspected.any() and (sizes > STILL * seconds).any():
            self._lost += self._suspected
        is_suspect = (
            seconds > max(LONG_DROPOUT, LONG_DROPOUT_STEPS * self._period)
            and (sizes < COUNTED_SECONDS * (speeds + STILL)).all()
            and (speeds > STILL).any()
        )
        self._suspected = self._growth(seconds) if is_suspect else np.zeros(2)
        self._velocity, self._period = np.array(step) / seconds, seconds

    def take(self) -> se2.Pose2:
        travel, self.travel = self.travel, NO_STEP
        return travel

    def extrapolated(self, stamp: int) -> se2.Pose2:
        """The motion from the last reading to `stamp`."""
        decayed = DECAY_TIMES * -np.expm1(-self._silence(stamp) / DECAY_TIMES)
        x, y, turn = (self._velocity * decayed).tolist()
        x, y, _ = se2.compose((0.0, 0.0, turn / 2), (x, y, 0.0))
        return x, y, turn

    def variances(self, stamp: int) -> Array:
        """Of position and heading, for all motion up to `stamp` that the odometry missed."""
        seconds = self._silence(stamp)
        return self._lost + self._suspected + (self._growth(seconds) if seconds else 0.0)

    @property
    def _speeds(self) -> Array:
        return _sizes(self._velocity)

    def _silence(self, stamp: int) -> float:
        return 0.0 if self._last is None else (stamp - self._last[0]) / NS_PER_SECOND

    def _growth(self, seconds: float) -> Array:
        return np.minimum(np.maximum(self._speeds, MIN_VELOCITY_SIGMAS) * seconds, MAX_SIGMAS) ** 2


def _sizes(motion: se2.Pose2 | Array) -> Array:
    return np.array([math.hypot(*motion[:2]), abs(motion[2])])
