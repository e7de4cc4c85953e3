"""The settings of the `particle` mode."""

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


class FilterSettings(Settings):
    particles: int = Field(default=30, ge=1, le=2000)
    """How many. Time and memory grow in proportion."""
    seed: int = Field(default=0, ge=0)
    """Of the filter's random numbers. The same seed and frames give the same result."""
    resample_below: float = Field(default=0.5, gt=0.0, le=1.0)
    """The particles are resampled when the effective sample size falls below this share."""
    initialisation: Literal["unscented", "linearised"] = "unscented"
    """How two views' noise is carried into a new landmark. The second is the paper's baseline."""


class ConstraintSettings(Settings):
    enabled: bool = True
    """Whether lines that seem upright, parallel or square are held to be so."""


class ParticleSettings(Settings):
    structure: StructureSettings = StructureSettings()
    keyframes: KeyframeSettings = KeyframeSettings()
    odometry: WheelSettings = WheelSettings()
    filter: FilterSettings = FilterSettings()
    constraints: ConstraintSettings = ConstraintSettings()
    loops: LoopSettings = LoopSettings()
    grid: RayGridSettings = RayGridSettings()
