"""Range readings as level rays, for the occupancy grid."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array, rows_of
from plumbline_slam.geometry import se3
from plumbline_slam.map.grid.ray_grid import Rays
from plumbline_slam.sensors.frame import Ranges

MAX_SLOPE = math.radians(10.0)
"""Largest ray elevation; a steeper ray measures the ceiling or the floor."""
MIN_CLEARANCE = 0.5
"""Fraction of the sensor's height that a descending ray may lose before it may hit the floor."""
MAX_RAYS = 90
"""Rays per call. Successive keyframes fill the gaps between them."""


def ground_rays(ranges: Ranges, ground_from_base: Array, max_rays: int = MAX_RAYS) -> Rays:
    """The level rays of `ranges`, evenly subsampled, in a z-up frame with the floor at z = 0."""
    slopes = ranges.directions @ ground_from_base[2, :3]
    level = np.flatnonzero(np.abs(slopes) < math.sin(MAX_SLOPE))
    if len(level) > max_rays:
        level = level[np.arange(max_rays) * len(level) // max_rays]
    kept, slopes = rows_of(ranges, level), slopes[level]
    origins = se3.apply(ground_from_base, kept.origins)
    directions = kept.directions @ ground_from_base[:2, :3].T
    foreshortening = np.linalg.norm(directions, axis=1)
    # A sensor given no height is taken to be clear of the floor.
    falls = (slopes < 0) & (origins[:, 2] > 0)
    reach = np.full(len(level), np.inf)
    reach[falls] = MIN_CLEARANCE * origins[falls, 2] / -slopes[falls]
    return Rays(
        origins=origins[:, :2],
        directions=directions / foreshortening[:, None],
        distances=np.minimum(kept.distances, reach) * foreshortening,
        has_echo=kept.has_echo & (kept.distances <= reach),
        spreads=kept.spreads,
    )
