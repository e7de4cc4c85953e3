"""Placing a camera in a stored map: what the stages say of it."""

from dataclasses import dataclass

from plumbline_slam.arrays import Array


@dataclass(frozen=True)
class Fix:
    """Where the camera is, or may be, in the stored map."""

    map_from_camera: Array
    covariance: Array
    """6x6, of position and then rotation, about the map's axes."""


@dataclass(frozen=True)
class Hint:
    """Where the user says that the camera is."""

    stamp: int
    fix: Fix


@dataclass(frozen=True)
class Anchor:
    """A frame of a run that extends a stored map, placed in both."""

    stamp: int
    keyframe: int
    keyframe_from_camera: Array
    """As in its `Pose`."""
    fix: Fix
    is_torn: bool = False
    """Whether this or an earlier fix contradicts the run's own motion."""
