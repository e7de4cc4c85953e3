"""The settings of the `atlanta` mode."""

import math
from typing import Literal

from pydantic import Field, model_validator

from plumbline_slam.core.settings import Settings
from plumbline_slam.map.grid.occupancy import GridSettings
from plumbline_slam.sensors.frame_checks import MAX_WORKING_WIDTH
from plumbline_slam.sensors.motion import MotionSettings


class StructureSettings(Settings):
    world: Literal["atlanta", "manhattan"] = "atlanta"
    """`atlanta`: a vertical and any number of wall directions. `manhattan`: three square axes."""
    out_of_true_degrees: float = Field(default=1.0, gt=0.0, le=5.0)
    """How far a real wall or floor usually is from its ideal direction."""
    max_width: int = Field(default=480, ge=160, le=MAX_WORKING_WIDTH)
    """Images are halved until they are at most this many pixels wide."""
    find_body: bool = True
    """Whether what is fixed to the camera, such as the robot's deck, is found and ignored."""
    min_depth: float = Field(default=0.15, ge=0.01)
    """Nearer depth readings, in metres, are ignored."""
    max_depth: float = Field(default=9.0, gt=0.0, le=1000.0)
    """Farther depth readings, in metres, are ignored."""
    lines: bool = True
    """Whether line segments help to find the directions, where surface normals do not suffice."""

    @model_validator(mode="after")
    def _range_is_open(self) -> "StructureSettings":
        if self.min_depth >= self.max_depth:
            raise ValueError("min_depth must be below max_depth")
        return self

    @property
    def manhattan(self) -> bool:
        return self.world == "manhattan"

    @property
    def out_of_true(self) -> float:
        return math.radians(self.out_of_true_degrees)


class KeyframeSettings(Settings):
    min_overlap: float = Field(default=0.75, gt=0.0, lt=1.0)
    """A keyframe is left when less than this share of it is in view."""
    max_baseline: float = Field(default=0.2, gt=0.0)
    """A keyframe is left when the camera has moved this share of its scene's depth."""


class LoopSettings(Settings):
    enabled: bool = True
    """Whether loops are closed, and the camera relocalised among old keyframes after a loss."""
    max_drift: float = Field(default=0.04, gt=0.0)
    """A loop may move the camera by this share of the path round it; a look-alike needs more."""


class AtlantaGridSettings(GridSettings):
    max_scan_range: float = Field(default=12.0, gt=0.0, le=100.0)
    """A laser's or a sonar's echo from beyond this many metres is no obstacle."""


class AtlantaSettings(Settings):
    method: Literal["full", "paper"] = "full"
    """`paper` is the linear method alone: no alignment with keyframes, adjustment or loops."""
    structure: StructureSettings = StructureSettings()
    motion: MotionSettings = MotionSettings()
    keyframes: KeyframeSettings = KeyframeSettings()
    loops: LoopSettings = LoopSettings()
    grid: AtlantaGridSettings = AtlantaGridSettings()
