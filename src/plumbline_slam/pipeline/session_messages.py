"""Messages for localising a session in an earlier map."""

from dataclasses import dataclass

from plumbline_slam.core.arrays import Array
from plumbline_slam.map.slam_map import Map
from plumbline_slam.pipeline.messages import KeyframeMessage, LoopQueryMessage, StageMessage
from plumbline_slam.place.measurement import PoseMeasurement


@dataclass(frozen=True)
class Hint(StageMessage):
    """A pose prior from the user."""

    fix: PoseMeasurement
    is_confirmed: bool = False
    """Whether it is instead a tracked pose in this map, from before a switch of the mode."""


@dataclass(frozen=True)
class InterSessionConstraint(StageMessage):
    """An inter-session constraint: one frame's pose both in its session and in the map."""

    keyframe: int
    keyframe_from_camera: Array
    """As in its `Pose`."""
    fix: PoseMeasurement
    is_kidnapped: bool = False
    """Whether this or an earlier measurement contradicts the session's motion (a kidnap)."""


@dataclass(frozen=True)
class SessionStart(KeyframeMessage):
    """No constraint joins frames from this stamp on to earlier ones. Keyframe ids restart at 0."""


@dataclass(frozen=True)
class LoopClosingReset(LoopQueryMessage):
    """A session start, for loop closing, which must forget the earlier keyframes."""


@dataclass(frozen=True)
class EarlierMap(StageMessage):
    """The map in which the session that started at this stamp is to localise."""

    map: Map | None
    """None if too little was mapped for that. The session then begins the map."""


@dataclass(frozen=True)
class MapFilePart(StageMessage):
    """A piece of a map's file, for a tracking node that is to switch to it on another host."""

    switch: int
    index: int
    data: Array
