"""What a stage is, and which stage hears which message."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from plumbline_slam.maps.slam_map import Map
from plumbline_slam.pipeline.frame import Frame
from plumbline_slam.pipeline.messages import (
    Correction,
    Keyframe,
    LocalMap,
    Message,
    Place,
    Pose,
    PredictedPose,
    Structure,
)

STAGE_NAMES = ("structure", "tracking", "mapping", "loop_closing")
"""In the order in which a frame passes through them."""

LISTENERS: dict[type, tuple[str, ...]] = {
    Frame: ("structure",),
    Structure: ("tracking",),
    Pose: (),
    PredictedPose: ("structure",),
    Keyframe: ("mapping",),
    LocalMap: ("tracking",),
    Place: ("loop_closing",),
    Correction: ("mapping",),
}


class Stage(Protocol):
    """Messages in, messages out. A stage has no clock, thread or file, and changes no message."""

    def handle(self, message: Message) -> Sequence[Message]: ...


class MappingStage(Stage, Protocol):
    """The stage that owns the map."""

    def optimise(self) -> None:
        """Adjust the whole map, as at the end of a recording."""

    def snapshot(self) -> Map: ...


@dataclass(frozen=True)
class Stages:
    structure: Stage
    tracking: Stage
    mapping: MappingStage
    loop_closing: Stage
