"""Range readings, gathered from frame to frame until a keyframe takes them."""

from collections import deque
from dataclasses import replace

import numpy as np

from plumbline_slam.core.arrays import Array, joined
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.map.grid.ray_grid import NO_RAYS, Rays
from plumbline_slam.sensors.frame import Ranges
from plumbline_slam.vehicle.ground_rays import MAX_RAYS, ground_rays

MAX_FRAMES = 4
"""Number of frames whose readings are kept; more would add nothing while the robot stands."""
PATH_FRAMES = 16
"""Number of frames by which a reading may be late. A scan is stamped at the start of its sweep."""
SILENCE = 5 * NS_PER_SECOND
"""Time without a level reading after which the robot counts as having no range sensor."""


class RangeLog:
    def __init__(self, max_rays: int = MAX_RAYS) -> None:
        self._max_rays = max_rays
        self._readings: deque[tuple[Array, Ranges]] = deque(maxlen=MAX_FRAMES)
        self._path: deque[tuple[int, Array]] = deque(maxlen=PATH_FRAMES)
        """The latest frames' stamps and `odom_from_base`."""
        self._last_heard: int | None = None

    def add(self, stamp: int, odom_from_base: Array, ranges: Ranges | None) -> None:
        self._path.append((stamp, odom_from_base))
        if ranges is None or not len(ranges.stamps):
            return
        if len(self._path) > 1 and (ranges.stamps != stamp).any():
            oldest = min(ranges.stamps.min(), stamp - 1)
            before = next((at for at in reversed(self._path) if at[0] <= oldest), self._path[0])
            shares = np.minimum((stamp - ranges.stamps) / (stamp - before[0]), 1.0)
            back = se3.to_vector(se3.invert(odom_from_base) @ before[1])
            now_from_then = se3.from_vector(shares[:, None] * back)
            origins, directions = (
                np.einsum("nij,nj->ni", now_from_then[:, :3, :3], column)
                for column in (ranges.origins, ranges.directions)
            )
            ranges = replace(
                ranges, origins=origins + now_from_then[:, :3, 3], directions=directions
            )
        self._readings.append((odom_from_base, ranges))

    def taken(self, ground_from_odom: Array) -> Rays | None:
        """The rays since the last call, in a ground frame; None if there is no range sensor."""
        share = self._max_rays // max(len(self._readings), 1)
        parts = [
            ground_rays(ranges, ground_from_odom @ base, share) for base, ranges in self._readings
        ]
        self._readings.clear()
        rays = parts[0] if len(parts) == 1 else joined(NO_RAYS, *parts)
        now = self._path[-1][0] if self._path else 0
        if len(rays.distances):
            self._last_heard = now
        return None if self._last_heard is None or now - self._last_heard > SILENCE else rays
