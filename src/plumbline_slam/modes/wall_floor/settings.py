"""The settings of the `wall_floor` mode."""

import math

from pydantic import Field

from plumbline_slam.core.settings import Settings
from plumbline_slam.map.grid.ray_grid import RayGridSettings
from plumbline_slam.sensors.wheel_odometry import OdometryCalibration, OdometryNoise
from plumbline_slam.vehicle import settings as wheeled_settings


class StructureSettings(wheeled_settings.StructureSettings):
    max_sigma: float = Field(default=0.3, gt=0.0)
    """A corner is used if one view gives its distance to this many metres."""
    vista_distance: float = Field(default=5.0, gt=0.0, le=1000.0)
    """A vista is at least this many metres away."""


class KeyframeSettings(Settings):
    distance: float = Field(default=0.25, gt=0.0, le=1.0)
    """A keyframe is made when the vehicle has moved this many metres."""
    degrees: float = Field(default=12.0, gt=0.0, le=45.0)
    """Or when it has turned by this."""


class OdometrySettings(Settings):
    position_error: float = Field(default=0.04, gt=0.0, le=1.0)
    """The odometry's random error after one metre, in metres."""
    heading_error_degrees: float = Field(default=0.4, gt=0.0, le=30.0)
    """The same of its heading, at the least: more is learnt."""
    scale_error: float = Field(default=0.25, gt=0.0, le=1.0)
    """The share by which its distances may be wrong, until their scale is learnt."""

    @property
    def noise(self) -> OdometryNoise:
        walk = self.position_error, math.radians(self.heading_error_degrees)
        return OdometryNoise(walk, floors=(0.003, OdometryNoise.floors[1]))

    @property
    def prior(self) -> OdometryCalibration:
        return OdometryCalibration(scale_sigma=self.scale_error)


class LoopSettings(Settings):
    enabled: bool = True
    """Whether loops are closed."""
    max_drift: float = Field(default=0.012, gt=0.0, le=0.2)
    """A loop may move the vehicle by this share of the path round it; a look-alike needs more."""


class GridSettings(RayGridSettings):
    max_range: float = Field(default=6.0, gt=0.0, le=100.0)
    """A line of sight clears the floor for at most this many metres."""


class PilotSettings(Settings):
    max_speed: float = Field(default=0.6, gt=0.0, le=2.0)
    """Metres a second, ahead and sideways together."""
    max_turn_degrees: float = Field(default=45.0, gt=0.0, le=180.0)
    """Degrees a second."""
    clearance: float = Field(default=0.8, gt=0.0, le=2.0)
    """Metres from the vehicle's centre to a wall ahead, or to a side wall with none opposite."""
    sideways: bool = True
    """Whether the vehicle can move sideways. If not, it turns towards the middle."""
    turn_back: bool = False
    """At a dead end, turn back instead of stopping."""
    proportional: float = Field(default=0.9, ge=0.0, le=10.0)
    """The PID's speed towards the middle of the corridor, for each metre from it."""
    integral: float = Field(default=0.05, ge=0.0, le=10.0)
    """The same for each metre second."""
    derivative: float = Field(default=0.2, ge=0.0, le=10.0)
    """The same for each metre a second."""
    stamped: bool = False
    """Whether `cmd_vel` is a TwistStamped instead of a Twist."""
    timeout: float = Field(default=0.22, gt=0.0, le=2.0)
    """Seconds since the last image or odometry after which the command is zero."""


class WallFloorSettings(Settings):
    structure: StructureSettings = StructureSettings()
    keyframes: KeyframeSettings = KeyframeSettings()
    odometry: OdometrySettings = OdometrySettings()
    loops: LoopSettings = LoopSettings()
    grid: GridSettings = GridSettings()
    pilot: PilotSettings = PilotSettings()
