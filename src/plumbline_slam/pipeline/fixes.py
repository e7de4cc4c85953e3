"""Placing a session in a map that was made before it: what the stages say of it."""

from dataclasses import dataclass

from plumbline_slam.arrays import Array
from plumbline_slam.maps.slam_map import Map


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
    """A frame that is placed both in its session and in the map."""

    stamp: int
    keyframe: int
    keyframe_from_camera: Array
    """As in its `Pose`."""
    fix: Fix
    is_torn: bool = False
    """Whether this or an earlier fix contradicts the session's own motion."""


@dataclass(frozen=True)
class SessionStart:
    """Nothing ties the frames from this stamp on to those before. Keyframe ids start at zero."""

    stamp: int


@dataclass(frozen=True)
class PlaceReset:
    """The same for loop closing, which is to forget the places before."""

    stamp: int


@dataclass(frozen=True)
class EarlierMap:
    """What the session that started at this stamp is to find itself in."""

    stamp: int
    map: Map | None
    """None if too little was mapped for that. The session then begins the map."""


SessionMessage = Hint | Anchor | SessionStart | PlaceReset | EarlierMap
