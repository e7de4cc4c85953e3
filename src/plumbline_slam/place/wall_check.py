"""Refuting a guessed pose by the walls that its path would cross."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.map.grid.cells import values_at
from plumbline_slam.map.slam_map import OCCUPIED, OccupancyGrid
from plumbline_slam.place.measurement import PoseMeasurement

SAMPLES, MAX_SIGMAS = 256, 2.5
"""Number of poses drawn from the guess, and the Mahalanobis distance that they spread evenly to."""
MIN_TRAVEL = 1.0
"""Metres of path before a verdict: a hand or a drone may start above furniture."""
_PLANAR = np.ix_((0, 1, 5), (0, 1, 5))


class WallCheck:
    """Carries the path to many starts within the guess's covariance, as a particle filter does."""

    def __init__(self, grid: OccupancyGrid, guess: PoseMeasurement) -> None:
        draws = np.random.default_rng(0).normal(size=(SAMPLES, 3))
        draws *= (np.linspace(0.0, MAX_SIGMAS, SAMPLES) / np.linalg.norm(draws, axis=1))[:, None]
        errors = draws @ np.linalg.cholesky(guess.covariance[_PLANAR] + 1e-12 * np.eye(3)).T
        self._grid, self._last, self._travel = grid, _position(guess.map_from_camera), 0.0
        self._positions = self._last + errors[:, 0] + 1j * errors[:, 1]
        self._turns = np.exp(1j * errors[:, 2])
        """x + iy and the heading's error of each start whose path is still clear."""

    @property
    def is_blocked(self) -> bool:
        return not len(self._positions) and self._travel >= MIN_TRAVEL

    def follow(self, map_from_camera: Array) -> None:
        """Take the guess's next pose by dead reckoning."""
        grid, step = self._grid, _position(map_from_camera) - self._last
        if abs(step) < grid.resolution:
            return
        shares = np.linspace(0.0, 1.0, 1 + math.ceil(2 * abs(step) / grid.resolution))[:, None]
        paths = self._positions + shares * step * self._turns
        is_hit = values_at(grid.cells, grid, np.dstack([paths.real, paths.imag])) == OCCUPIED
        is_clear = ~is_hit.any(axis=0)
        self._positions, self._turns = paths[-1, is_clear], self._turns[is_clear]
        self._last, self._travel = self._last + step, self._travel + abs(step)


def _position(pose: Array) -> complex:
    return complex(pose[0, 3], pose[1, 3])
