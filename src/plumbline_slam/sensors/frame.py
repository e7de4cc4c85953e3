"""The message that enters the pipeline."""

from dataclasses import dataclass

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry.camera import Camera


@dataclass(frozen=True)
class Ranges:
    """Readings of range sensors and laser scanners, as rays in the base's frame."""

    stamps: Array
    """N stamps in nanoseconds. Each ray is in the base frame at its own stamp."""
    origins: Array
    directions: Array
    """Nx3 each."""
    distances: Array
    """N ranges in metres: to the echo, or the sensor's maximum range if there was none."""
    has_echo: Array
    spreads: Array
    """N radians: the width of each beam."""


@dataclass(frozen=True)
class Frame:
    """The sensor data of one instant."""

    stamp: int
    """Nanoseconds."""
    camera: Camera
    image: Array
    """uint8, HxW grey or HxWx3 BGR, as the lens saw it."""
    depth: Array | None = None
    """HxW float32 metres along z, registered to `image`. Zero, NaN and infinity mean no reading."""
    odom_from_base: Array | None = None
    """Odometry at `stamp` (4x4) in a z-up frame. It is used only together with the mounting."""
    base_from_camera: Array | None = None
    """The mounting of the optical frame on the base (4x4)."""
    ranges: Ranges | None = None
    """Range readings since the previous frame."""
    mask: Array | None = None
    """HxW bool: True where `image` and `depth` are to be ignored. Never changed in place: the same
    array stands for the same mask."""

    @property
    def odom_from_camera(self) -> Array | None:
        if self.odom_from_base is None or self.base_from_camera is None:
            return None
        return self.odom_from_base @ self.base_from_camera

    @property
    def ground_from_camera(self) -> Array | None:
        """The pose in a z-up frame on the floor: the odometry's, or else the base's."""
        return self.base_from_camera if self.odom_from_base is None else self.odom_from_camera
