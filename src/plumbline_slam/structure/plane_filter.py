"""A linear Kalman filter over the camera's position and plane offsets (Joo et al., eq. 7).

With the rotation and a plane's normal known, the distance to it, `normal @ position - offset`, is
linear in the state.
"""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.structure.evidence import SAME_DIRECTION

MATCH_DISTANCE = 0.10
"""Association gate (m) between a plane and a landmark with its normal (Joo et al., Sec. 5.2.4)."""
MAX_PLANES = 64
"""Most landmarks, which bounds the cost of a step. The least recently seen are dropped."""
ADOPTED_SIGMA = 0.01
"""Sigma (m) of an adjusted plane relative to the adjusted position."""


def capped(covariance: Array, max_sigma: float) -> Array:
    """A covariance, scaled down if the root of its trace is above `max_sigma`."""
    total = np.trace(covariance)
    return covariance * (max_sigma**2 / total) if total > max_sigma**2 else covariance


class PlaneFilter:
    def __init__(self, position: Array) -> None:
        self._state = np.array(position, dtype=float)
        self._covariance = np.zeros((3, 3))
        self.normals = np.empty((0, 3))
        self._last_seen = np.empty(0, np.int64)
        self._updates = 0

    @property
    def position(self) -> Array:
        return self._state[:3].copy()

    @property
    def position_covariance(self) -> Array:
        return self._covariance[:3, :3].copy()

    @property
    def offsets(self) -> Array:
        return self._state[3:].copy()

    def move_to(self, position: Array, added_covariance: Array) -> None:
        """The prediction step: the camera moves, and the planes do not (Joo et al., eq. 8)."""
        self._state[:3] = position
        self._covariance[:3, :3] += added_covariance

    def observe(self, normals: Array, distances: Array, sigmas: Array) -> None:
        """Update with distances (m) to planes (Joo et al., eq. 11 and 12).

        `normals` (Px3, in the map) face the camera.
        """
        self._updates += 1
        for normal, distance, sigma in zip(normals, distances, sigmas, strict=True):
            innovations = distance - (self.normals @ self._state[:3] - self._state[3:])
            parallel = self.normals @ normal > math.cos(SAME_DIRECTION)
            residuals = np.where(parallel, np.abs(innovations), np.inf)
            if len(residuals) and residuals.min() < MATCH_DISTANCE:
                self._correct(int(residuals.argmin()), innovations[residuals.argmin()], sigma)
            else:
                self._add(normal, normal @ self._state[:3] - distance, sigma)
        if len(self.normals) > MAX_PLANES:
            self._keep(np.sort(np.argsort(-self._last_seen, kind="stable")[:MAX_PLANES]))

    def adopt(self, position: Array, normals: Array, offsets: Array, max_sigma: float) -> None:
        """Start again from adjusted planes and a position, known to `max_sigma` or better."""
        self.normals, count = normals[:MAX_PLANES], min(len(normals), MAX_PLANES)
        self._state = np.append(position, offsets[:count])
        self._last_seen = np.full(count, self._updates)
        # Each offset shares the position's error.
        spread = np.vstack([np.eye(3), self.normals])
        self._covariance = spread @ capped(self._covariance[:3, :3], max_sigma) @ spread.T
        self._covariance[3:, 3:] += ADOPTED_SIGMA**2 * np.eye(count)

    def _correct(self, plane: int, innovation: float, sigma: float) -> None:
        model = np.zeros(len(self._state))
        model[:3], model[3 + plane] = self.normals[plane], -1.0
        spread = self._covariance @ model
        variance = model @ spread + sigma**2
        self._state += spread * (innovation / variance)
        self._covariance -= np.outer(spread, spread) / variance
        self._last_seen[plane] = self._updates

    def _add(self, normal: Array, offset: float, sigma: float) -> None:
        # The new offset was measured from the position, so it shares the position's error.
        shared = normal @ self._covariance[:3]
        size = len(self._state)
        grown = np.empty((size + 1, size + 1))
        grown[:size, :size] = self._covariance
        grown[size, :size] = grown[:size, size] = shared
        grown[size, size] = shared[:3] @ normal + sigma**2
        self._state, self._covariance = np.append(self._state, offset), grown
        self.normals = np.vstack([self.normals, normal])
        self._last_seen = np.append(self._last_seen, self._updates)

    def _keep(self, planes: Array) -> None:
        rows = np.concatenate([np.arange(3), 3 + planes])
        self._state, self._covariance = self._state[rows], self._covariance[np.ix_(rows, rows)]
        self.normals, self._last_seen = self.normals[planes], self._last_seen[planes]
