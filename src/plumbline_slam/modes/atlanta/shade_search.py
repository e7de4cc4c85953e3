"""The position along a corridor, from the light and dark patterns on its surfaces."""

from dataclasses import replace

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.map.surface.surfels import VOXEL
from plumbline_slam.modes.atlanta.stored_surface import StoredSurface
from plumbline_slam.modes.atlanta.surface_match import SurfaceMatch, map_shades, match_surface
from plumbline_slam.modes.atlanta.surface_samples import MIN_SAMPLES, Samples
from plumbline_slam.place.measurement import PoseMeasurement

SIGMA = VOXEL / 2
"""Metres: the step of the search, and the sigma of its result."""
SEARCHED_SIGMAS = 3.0
MIN_PEAK, MIN_LEAD, PEAK_WIDTH = 0.75, 0.1, 0.25
"""The correlation that the best position needs, and its lead over all that are so many metres from
it. Tiles and rows of lamps have several peaks."""


def pinned_by_shades(
    stored: StoredSurface, samples: Samples, match: SurfaceMatch, guess: PoseMeasurement
) -> SurfaceMatch:
    """`match`, with its one free translation observed too, if the guess is vague along that."""
    axes, pose = np.linalg.svd(np.eye(6) - match.observed)[0], match.map_from_camera
    axis = np.append(se3.unit(axes[:3, 0]), np.zeros(3))
    steps = int(SEARCHED_SIGMAS * np.sqrt(axis @ guess.covariance @ axis) / SIGMA)
    if match.rank != 5 or axis @ axes[:, 0] < 0.99 or steps * SIGMA < PEAK_WIDTH:
        return match
    offsets = SIGMA * np.arange(-steps, steps + 1)
    poses = se3.from_vector(offsets[:, None] * axis) @ pose
    best = _clear_peak(offsets, samples, np.array([map_shades(stored, samples, p) for p in poses]))
    if best is None:
        return match
    along = SIGMA**2 * np.outer(axis, axis)
    there = match_surface(stored, samples, PoseMeasurement(poses[best], match.covariance + along))
    if there.rank != 5:
        return there if there.rank > 5 else match
    return replace(there, covariance=there.covariance + along, observed=np.eye(6))


def _clear_peak(offsets: Array, samples: Samples, shades: Array) -> int | None:
    correlations = samples.pattern_correlations(shades)[0]
    best = int(correlations.argmax())
    rival = correlations[np.abs(offsets - offsets[best]) >= PEAK_WIDTH].max()
    is_clear = correlations[best] > max(MIN_PEAK, rival + MIN_LEAD)
    return best if is_clear and np.isfinite(shades[best]).sum() >= MIN_SAMPLES else None
