"""The settings of the `manhattan` mode."""

from typing import Literal

from plumbline_slam.maps.ray_grid import RayGridSettings
from plumbline_slam.pipeline.wheeled_settings import (
    KeyframeSettings,
    LoopSettings,
    StructureSettings,
    WheelSettings,
)
from plumbline_slam.settings import Settings


class ManhattanSettings(Settings):
    method: Literal["full", "vanishing_points", "bundle"] = "full"
    """The paper's ablations: `vanishing_points` has no landmarks or loops; `bundle` adjusts the
    lines with no heading from vanishing points."""
    structure: StructureSettings = StructureSettings()
    keyframes: KeyframeSettings = KeyframeSettings()
    odometry: WheelSettings = WheelSettings()
    loops: LoopSettings = LoopSettings()
    grid: RayGridSettings = RayGridSettings()
