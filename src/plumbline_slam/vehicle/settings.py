"""The settings that the modes for one camera on a wheeled robot share."""

import math

from pydantic import Field

from plumbline_slam.core.settings import Settings
from plumbline_slam.sensors.frame_checks import MAX_WORKING_WIDTH
from plumbline_slam.sensors.wheel_odometry import OdometryNoise


class StructureSettings(Settings):
    max_width: int = Field(default=480, ge=160, le=MAX_WORKING_WIDTH)
    """Images are halved until they are at most this many pixels wide."""
    find_body: bool = True
    """Whether what is fixed to the camera, such as the robot's deck, is found and ignored."""


class KeyframeSettings(Settings):
    distance: float = Field(default=0.1, gt=0.0, le=1.0)
    """An image is taken when the robot has moved this many metres."""
    degrees: float = Field(default=10.0, gt=0.0, le=45.0)
    """Or when it has turned by this."""


class WheelSettings(Settings):
    position_error: float = Field(default=0.006, gt=0.0, le=1.0)
    """The odometry's random error after one metre, in metres, at the least: more is learnt."""
    heading_error_degrees: float = Field(default=0.4, gt=0.0, le=30.0)
    """The same of its heading."""

    @property
    def noise(self) -> OdometryNoise:
        return OdometryNoise((self.position_error, math.radians(self.heading_error_degrees)))


class LoopSettings(Settings):
    enabled: bool = True
    """Whether loops are closed."""
    max_drift: float = Field(default=0.012, gt=0.0, le=0.2)
    """A loop may move the robot by this share of the path round it; a look-alike needs more."""
