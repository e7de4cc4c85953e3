"""The stage protocol, and the routing of messages between stages."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

from plumbline_slam.map.atlas import Part
from plumbline_slam.map.slam_map import Map
from plumbline_slam.pipeline.messages import (
    KeyframeMessage,
    LocalMapMessage,
    LoopClosureMessage,
    LoopQueryMessage,
    Lost,
    Message,
    PilotMessage,
    Pose,
    PredictionMessage,
    RangeScan,
    StructureMessage,
)
from plumbline_slam.pipeline.session_messages import (
    EarlierMap,
    Hint,
    InterSessionConstraint,
    MapFilePart,
)
from plumbline_slam.sensors.frame import Frame

STAGE_NAMES = ("structure", "tracking", "mapping", "loop_closing")
"""In the order in which a frame passes through them."""


class Route(NamedTuple):
    name: str
    """The topic's name, under `slam/`."""
    speaker: str | None
    """The sending stage; None for the sensors."""
    listener: str | None
    """The receiving stage; None if only the user receives the message."""
    must_arrive: bool = False
    """Whether delivery is reliable: exactly once and in order. Other messages may be dropped."""


ROUTES: dict[type, Route] = {
    Frame: Route("frame", None, "structure"),
    StructureMessage: Route("structure", "structure", "tracking"),
    Pose: Route("pose", "tracking", None),
    Lost: Route("lost", "tracking", None),
    Hint: Route("hint", None, "tracking"),
    InterSessionConstraint: Route("anchor", "tracking", "mapping"),
    EarlierMap: Route("earlier_map", "mapping", "tracking"),
    MapFilePart: Route("map_file", "mapping", "tracking"),
    PredictionMessage: Route("predicted_pose", "tracking", "structure"),
    KeyframeMessage: Route("keyframe", "tracking", "mapping", must_arrive=True),
    RangeScan: Route("keyframe", "tracking", "mapping", must_arrive=True),
    LocalMapMessage: Route("local_map", "mapping", "tracking"),
    LoopQueryMessage: Route("place", "mapping", "loop_closing", must_arrive=True),
    LoopClosureMessage: Route("correction", "loop_closing", "mapping", must_arrive=True),
    PilotMessage: Route("surroundings", "tracking", None),
}


def route_of(message: Message) -> Route:
    return next(ROUTES[kind] for kind in type(message).__mro__ if kind in ROUTES)


class Stage(Protocol):
    """Messages in, messages out. A stage has no clock, thread or file, and changes no message."""

    def handle(self, message: Message) -> Sequence[Message]: ...


class MappingStage(Stage, Protocol):
    """The stage that owns the map."""

    def optimise(self) -> None:
        """Adjust the whole map, as at the end of a recording."""

    def snapshot(self, is_brief: bool = False) -> Map:
        """The current map. A brief one is for display, and may lack the cloud and measurements."""

    def recap(self, searched: int) -> Sequence[Message]:
        """A loop query for each keyframe, to bring a new loop closer up to date.

        A previous loop closer has searched the first `searched` of them.
        """


@runtime_checkable
class DividedMapping(Protocol):
    """A mapping stage that goes on after a loss, and may join the parts again by itself."""

    def parts(self, is_brief: bool = False) -> list[Part]:
        """A snapshot of each set of keyframes that measurements connect, the oldest first."""


@dataclass(frozen=True)
class Stages:
    structure: Stage
    tracking: Stage
    mapping: MappingStage
    loop_closing: Stage
