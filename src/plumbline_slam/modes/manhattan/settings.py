"""The settings of the `manhattan` mode."""

from typing import Literal

from pydantic import Field

from plumbline_slam.core.settings import Settings
from plumbline_slam.map.grid.ray_grid import RayGridSettings
from plumbline_slam.vehicle.settings import (
    KeyframeSettings,
    LoopSettings,
    StructureSettings,
    WheelSettings,
)


class ScaledWheelSettings(WheelSettings):
    height_error: float = Field(default=0.0005, gt=0.0, le=10.0)
    """How well the camera's height above the floor is known, in metres. Lines on the floor give
    the odometry's scale only as well as that; 1.0 turns this off."""


class ManhattanSettings(Settings):
    method: Literal["full", "vanishing_points", "bundle"] = "full"
    """The paper's ablations: `vanishing_points` has no landmarks or loops; `bundle` adjusts the
    lines with no heading from vanishing points."""
    structure: StructureSettings = StructureSettings()
    keyframes: KeyframeSettings = KeyframeSettings()
    odometry: ScaledWheelSettings = ScaledWheelSettings()
    loops: LoopSettings = LoopSettings()
    grid: RayGridSettings = RayGridSettings()
