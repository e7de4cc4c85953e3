"""The keyframes of all a stored map's sessions, under one numbering."""

from collections.abc import Callable, Sequence
from typing import Generic, Protocol, TypeVar

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.map.sessions import sessions_of
from plumbline_slam.map.slam_map import Map


class _HasPoses(Protocol):
    @property
    def poses(self) -> Array: ...


Session = TypeVar("Session", bound=_HasPoses)
Value = TypeVar("Value")


class Sessions(Generic[Session]):
    """A mode reads each session's arrays into an object of its own, which has the `poses`."""

    def __init__(self, sessions: Sequence[Session]) -> None:
        self.all = sessions
        self._owners = [(each, own) for each in sessions for own in range(len(each.poses))]

    @staticmethod
    def of(stored: Map, read: Callable[[Map], Session]) -> "Sessions[Session]":
        return Sessions([read(each) for each in sessions_of(stored) if len(each.keyframes)])

    def column(self, name: str, *shape: int) -> Array:
        """An array that each session has, with a row of this shape for each keyframe."""
        parts = [getattr(each, name) for each in self.all]
        return np.concatenate(parts or [np.empty((0, *shape))])

    def lookup(self, read: Callable[[Session, int], Value]) -> Callable[[int], Value]:
        """A function of a session and its own keyframe number, as one of the shared number."""
        return lambda keyframe: read(*self._owners[keyframe])
