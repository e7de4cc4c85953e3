"""sensor_msgs/Range and LaserScan as rays, by the rules of REP 117."""

from typing import Any

import numpy as np

from plumbline_slam.arrays import Array, rows_of
from plumbline_slam.io.stamps import header_stamp
from plumbline_slam.pipeline.frame import Ranges


def rays_of(message: Any, base_from_sensor: Array) -> Ranges:
    """The readings that mean something. One that is too near is an echo at the nearest range."""
    if hasattr(message, "ranges"):
        readings = np.array(message.ranges, float)
        angles = message.angle_min + message.angle_increment * np.arange(len(readings))
        nearest, farthest, spread = message.range_min, message.range_max, message.angle_increment
    else:
        readings, angles = np.array([message.range], float), np.zeros(1)
        nearest, farthest, spread = message.min_range, message.max_range, message.field_of_view
    in_sensor = np.column_stack([np.cos(angles), np.sin(angles), np.zeros_like(angles)])
    distances = np.minimum(np.where(readings == -np.inf, nearest, readings), farthest)
    rays = Ranges(
        stamps=np.full(len(readings), header_stamp(message), np.int64),
        origins=np.tile(base_from_sensor[:3, 3], (len(readings), 1)),
        directions=in_sensor @ base_from_sensor[:3, :3].T,
        distances=distances,
        # Many drivers give their farthest range, and not infinity, where nothing answers.
        has_echo=readings < farthest,
        spreads=np.full(len(readings), abs(spread)),
    )
    return rows_of(rays, np.isfinite(distances) & (distances >= nearest) & (distances > 0))
