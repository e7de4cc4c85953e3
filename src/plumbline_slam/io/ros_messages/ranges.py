"""sensor_msgs/Range and LaserScan as rays, by the rules of REP 117."""

from typing import Any

import numpy as np

from plumbline_slam.core.arrays import Array, rows_of
from plumbline_slam.core.errors import InputError
from plumbline_slam.sensors.frame import Ranges

MAX_SCAN_RAYS = 100_000
"""The densest planar scanners have about a quarter as many."""
MAX_REACH = 1000.0
"""Metres. Drivers that do not know their maximum range state infinity, or the largest float."""


def readings_of(message: Any) -> Array:
    """The first angle, the beams' step or one beam's width, the two limits, and the readings."""
    if not hasattr(message, "ranges"):
        limits = message.min_range, message.max_range
        return np.array([0.0, message.field_of_view, *limits, message.range], float)
    if len(message.ranges) > MAX_SCAN_RAYS:
        raise InputError(
            f"a laser scan has {len(message.ranges)} rays, and the limit is {MAX_SCAN_RAYS}; "
            "thin the scans out, or set input.use_ranges=false"
        )
    with np.errstate(invalid="ignore"):
        values = np.array(message.ranges, float)
    head = message.angle_min, message.angle_increment, message.range_min, message.range_max
    return np.append(head, values)


def placed_rays(readings: Array, stamp: int, base_from_sensor: Array) -> Ranges:
    """The valid readings as rays. One that is too near is an echo at the minimum range."""
    (first_angle, spread, nearest, farthest), values = readings[:4].tolist(), readings[4:]
    with np.errstate(all="ignore"):
        angles = first_angle + spread * np.arange(len(values))
        in_sensor = np.column_stack([np.cos(angles), np.sin(angles), np.zeros_like(angles)])
    distances = np.where(values == -np.inf, nearest, values)
    distances[values == np.inf] = farthest
    rays = Ranges(
        stamps=np.full(len(values), stamp, np.int64),
        origins=np.tile(base_from_sensor[:3, 3], (len(values), 1)),
        directions=in_sensor @ base_from_sensor[:3, :3].T,
        distances=distances,
        # Many drivers report their maximum range, and not infinity, when there is no echo.
        has_echo=values < farthest,
        spreads=np.full(len(values), abs(spread)),
    )
    # A number outside the limits marks a reading to be discarded, and says nothing of free space.
    is_valid = (distances >= nearest) & (distances > 0) & (distances <= min(farthest, MAX_REACH))
    return rows_of(rays, is_valid & np.isfinite(angles))
