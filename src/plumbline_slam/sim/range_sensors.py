"""Sonars and a laser scanner on a base."""

import math
from dataclasses import dataclass

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.sensors.frame import Ranges

SENSOR_HEIGHT = 0.08
"""Metres above the floor. The beams are level, and see only what is at this height."""


@dataclass(frozen=True)
class RangeSensors:
    """Beams that point away from the base's origin."""

    bearings: Array
    """Radians to the left of straight ahead."""
    offset: float
    """Metres from the base's origin to where each beam starts."""
    spread: float
    """The width of a beam, in radians."""
    rays: int
    """Number of rays cast per beam. The nearest hit among them is the echo."""
    nearest: float
    reach: float
    """Minimum and maximum range of a reading, in metres."""
    noise: tuple[float, float]
    """Standard deviation of a reading: metres, plus a fraction of the distance."""
    lost_share: float
    """Share of the echoes that are dropped."""

    def read(
        self, stamp: int, world_from_base: Array, obstacles: Array, rng: np.random.Generator
    ) -> Ranges:
        """One reading of every beam, among segments (Nx2x2) at the sensors' height."""
        count = len(self.bearings)
        directions = np.column_stack(
            [np.cos(self.bearings), np.sin(self.bearings), np.zeros(count)]
        )
        origins = self.offset * directions + (0.0, 0.0, SENSOR_HEIGHT)
        fan = self.spread * ((np.arange(self.rays) + 0.5) / self.rays - 0.5)
        in_base = (obstacles - world_from_base[:2, 3]) @ world_from_base[:2, :2]
        exact = _nearest_hits(origins, self.bearings[:, None] + fan, in_base)
        deviations = self.noise[0] + self.noise[1] * np.minimum(exact, self.reach)
        distances = np.maximum(exact + deviations * rng.standard_normal(count), self.nearest)
        has_echo = (distances < self.reach) & (rng.random(count) >= self.lost_share)
        return Ranges(
            stamps=np.full(count, stamp, np.int64),
            origins=origins,
            directions=directions,
            distances=np.where(has_echo, distances, self.reach),
            has_echo=has_echo,
            spreads=np.full(count, self.spread),
        )


RANGE_SENSORS = {
    "sonar": RangeSensors(
        bearings=np.radians([-90.0, -45.0, 0.0, 45.0, 90.0]),
        offset=0.16,
        spread=math.radians(25.0),
        rays=25,
        nearest=0.02,
        reach=3.0,
        noise=(0.01, 0.01),
        lost_share=0.02,
    ),
    "laser": RangeSensors(
        bearings=np.radians(np.arange(-180.0, 180.0)),
        offset=0.0,
        spread=math.radians(1.0),
        rays=1,
        nearest=0.1,
        reach=6.0,
        noise=(0.005, 0.003),
        lost_share=0.005,
    ),
}


@kernel
def _nearest_hits(origins: Array, angles: Array, segments: Array) -> Array:
    """For each origin, the distance to the nearest segment along any of its row of angles."""
    nearest = np.full(len(origins), np.inf)
    for beam in range(len(origins)):
        for angle in angles[beam]:
            cosine, sine = math.cos(angle), math.sin(angle)
            for i in range(len(segments)):
                x0, y0 = segments[i, 0, 0] - origins[beam, 0], segments[i, 0, 1] - origins[beam, 1]
                x1, y1 = segments[i, 1, 0] - origins[beam, 0], segments[i, 1, 1] - origins[beam, 1]
                left0, left1 = cosine * y0 - sine * x0, cosine * y1 - sine * x1
                if (left0 > 0) != (left1 > 0):
                    distance = (x0 * y1 - x1 * y0) / (left1 - left0)
                    if 0 < distance < nearest[beam]:
                        nearest[beam] = distance
    return nearest
