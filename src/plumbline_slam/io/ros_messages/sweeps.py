"""Regrouping rays into the single readings and planar scans that could have produced them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from plumbline_slam.core.arrays import Array, rows_of
from plumbline_slam.geometry import se3
from plumbline_slam.sensors.frame import Ranges

SCAN_TOLERANCE = 1e-4
"""Radians by which the rays of a scan may be off its plane and its even steps."""
MAX_SCAN_STEPS = 100_000
"""Maximum angular extent of one scan, in steps."""


class Sweep(NamedTuple):
    """What one sensor read at one instant, in the xy plane of its frame."""

    stamp: int
    base_from_sensor: Array
    first_angle: float
    step: float
    """Radians from one reading to the next; for a single one, the width of its beam."""
    readings: Array
    """Metres; infinite for no echo, and NaN for no reading."""
    reach: float | None
    """Maximum range in metres; None unless a reading with no echo gives it."""


def sweeps_of(ranges: Ranges) -> Iterator[Sweep]:
    """The sweeps that make up `ranges`, in the order of the rays."""
    moves = np.diff(ranges.origins, axis=0).any(axis=1)
    changes = moves | (np.diff(ranges.stamps) != 0) | (np.diff(ranges.spreads) != 0)
    for rows in np.split(np.arange(len(ranges.stamps)), np.flatnonzero(changes) + 1):
        if len(rows) > 1 and (scan := _scan(rows_of(ranges, rows))):
            yield scan
        else:
            yield from (_single(rows_of(ranges, slice(row, row + 1))) for row in rows)


def _single(ray: Ranges) -> Sweep:
    x, y, z = ray.directions[0]
    rotation = Rotation.from_euler("ZY", [np.arctan2(y, x), np.arctan2(-z, np.hypot(x, y))])
    return _sweep(ray, rotation.as_matrix(), 0.0, ray.spreads[0], np.zeros(1, int))


def _scan(rays: Ranges) -> Sweep | None:
    """None unless the rays lie in one plane, whole steps apart."""
    normal = np.linalg.eigh(rays.directions.T @ rays.directions)[1][:, 0]
    # The frame follows from the plane alone, so it is the same whichever readings are missing.
    normal *= np.sign(normal[np.abs(normal).argmax()])
    rotation = se3.rotation_between(np.array([0.0, 0.0, 1.0]), normal)
    x, y, z = (rays.directions @ rotation).T
    angles = np.arctan2(y, x)
    sense = 1.0 if np.median(np.sin(np.diff(angles))) > 0 else -1.0
    swept = np.concatenate([[0.0], np.cumsum(sense * np.diff(angles) % (2 * np.pi))])
    spread = rays.spreads[0]
    if not swept[-1] < MAX_SCAN_STEPS * spread:
        return None
    indices = np.rint(swept / spread).astype(int)
    error = max(np.abs(z).max(), np.abs(swept - indices * spread).max())
    if error > SCAN_TOLERANCE or not np.diff(indices).all():
        return None
    return _sweep(rays, rotation, angles[0], sense * spread, indices)


def _sweep(rays: Ranges, rotation: Array, first_angle: float, step: float, indices: Array) -> Sweep:
    readings = np.full(indices[-1] + 1, np.nan)
    readings[indices] = np.where(rays.has_echo, rays.distances, np.inf)
    reach = None if rays.has_echo.all() else float(rays.distances[~rays.has_echo].max())
    mounting = se3.compose(rotation, rays.origins[0])
    return Sweep(int(rays.stamps[0]), mounting, float(first_angle), float(step), readings, reach)
