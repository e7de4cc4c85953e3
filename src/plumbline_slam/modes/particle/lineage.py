"""The particles' ancestry: their recent paths, and the part that they all share."""

from collections import deque

import numpy as np

from plumbline_slam.core.arrays import Array


class Lineage:
    def __init__(self) -> None:
        self._paths: deque[Array] = deque()
        """For each step that is not yet shared, the pose of each present particle's ancestor."""

    def __len__(self) -> int:
        return len(self._paths)

    def add(self, poses: Array) -> None:
        """`poses` (PxN) may have any further columns."""
        self._paths.append(np.column_stack([poses, np.arange(len(poses))]))

    def inherit(self, parents: Array) -> None:
        self._paths = deque(poses[parents] for poses in self._paths)

    def kin(self, particle: int, step: int = 0) -> Array:
        """Mask of the particles with the same ancestor as `particle` at an unshared step."""
        ancestors = self._paths[step][:, -1]
        return ancestors == ancestors[particle]

    def take_shared(self) -> list[Array]:
        """Remove and return the oldest poses, as far as all particles share them."""
        shared = []
        while self._paths and self.kin(0).all():
            shared.append(self._paths.popleft()[0, :-1])
        return shared
