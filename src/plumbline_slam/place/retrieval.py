"""The keyframe database: retrieval by pose, by appearance, or by appearance within a pose prior."""

from collections.abc import Iterable
from typing import Generic, Protocol, TypeVar

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.growing import written
from plumbline_slam.geometry import se2, se3
from plumbline_slam.place.measurement import Limits

Descriptor_contra = TypeVar("Descriptor_contra", contravariant=True)
Descriptor = TypeVar("Descriptor")


class Index(Protocol[Descriptor_contra]):
    """One kind of descriptor, for each keyframe."""

    def add(self, descriptor: Descriptor_contra) -> None: ...

    def remove(self, keyframes: Array) -> None: ...

    def compare(self, descriptor: Descriptor_contra, keyframes: Array) -> tuple[Array, Array]:
        """The similarity to each of `keyframes`, positive if it is worth verifying, and the turn
        to the left from it in radians: zero where the descriptor does not show that."""


class KeyframeDatabase(Generic[Descriptor]):
    """Keyframes are numbered from zero, and close up when some are removed.

    `poses` are Nx4x4 (`map_from_camera`, perhaps with a scale), or Nx3 on the floor: x, y and yaw.
    The owner may write to them. In a pose distance, a radian counts as `turn_length` metres.
    """

    def __init__(
        self,
        index: Index[Descriptor],
        poses: Array,
        descriptors: Iterable[Descriptor] = (),
        turn_length: float = 1.0,
    ) -> None:
        self._index, self._turn_length = index, turn_length
        self.poses = self._room = poses
        for descriptor in descriptors:
            index.add(descriptor)

    def __len__(self) -> int:
        return len(self.poses)

    def add(self, pose: Array, descriptor: Descriptor) -> None:
        self._room = written(self._room, len(self), pose[None])
        self.poses = self._room[: len(self) + 1]
        self._index.add(descriptor)

    def remove(self, keyframes: Array) -> None:
        self.poses = self._room = np.delete(self.poses, keyframes, axis=0)
        self._index.remove(keyframes)

    def move(self, poses: Array) -> None:
        """Set the poses of the newest keyframes."""
        self.poses[len(self) - len(poses) :] = poses

    def within(self, pose: Array, limits: Limits | Array) -> Array:
        """Mask of the keyframes within `limits` of a pose: one pair, or a pair for each (Nx2)."""
        return _are_within(*separations(self.poses, pose), limits)

    def nearest(
        self, pose: Array, limits: Limits, count: int = 1, is_allowed: Array | bool = True
    ) -> list[int]:
        """The keyframes within `limits` that have the least pose distance, the nearest first."""
        metres, radians = separations(self.poses, pose)
        near = np.flatnonzero(_are_within(metres, radians, limits) & is_allowed)
        distances = metres[near] + self._turn_length * radians[near]
        return list(near[np.argsort(distances, kind="stable")[:count]].tolist())

    def similar(
        self,
        descriptor: Descriptor,
        count: int,
        is_allowed: Array | bool = True,
        apart: float = 0.0,
    ) -> dict[int, float]:
        """The most similar keyframes, the best first, each with the turn from it.

        Each suppresses the others within a pose distance of `apart`.
        """
        allowed = np.flatnonzero(np.broadcast_to(is_allowed, len(self)))
        if not len(allowed):
            return {}
        scores, turns = self._index.compare(descriptor, allowed)
        order = np.argsort(-scores, kind="stable")[: np.count_nonzero(scores > 0)]
        found: dict[int, float] = {}
        while len(order) and len(found) < count:
            best, order = order[0], order[1:]
            found[int(allowed[best])] = float(turns[best])
            if apart:
                metres, radians = separations(self.poses[allowed[order]], self.poses[allowed[best]])
                order = order[metres + self._turn_length * radians >= apart]
        return found


def separations(poses: Array, pose: Array) -> tuple[Array, Array]:
    """The distance from `pose` to each of `poses`, and the angle between their viewing axes."""
    if poses.ndim == 2:
        x, y, yaw = (poses - pose).T
        return np.hypot(x, y), np.abs(se2.wrapped(yaw))
    cosines = se3.unit(poses[:, :3, 2]) @ se3.unit(pose[:3, 2])
    return np.linalg.norm(poses[:, :3, 3] - pose[:3, 3], axis=1), np.arccos(cosines.clip(-1, 1))


def _are_within(metres: Array, radians: Array, limits: Limits | Array) -> Array:
    farthest, widest = np.transpose(limits)
    return np.asarray((metres < farthest) & (radians < widest))
