"""Settings for reading a recording, which users type as `input.*`."""

from typing import Literal

import numpy as np
from pydantic import Field, field_validator
from scipy.spatial.transform import Rotation

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.settings import Settings
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND

MIN_FRAME_RATE = 0.001
"""At a lower rate, the stamps of a long recording would not fit 64 bits."""


class InputSettings(Settings):
    """What to read from a recording. An empty or zero value means "find it"."""

    image_topic: str = ""
    """The colour or grey image topic. Empty: the only one."""
    depth_topic: str = ""
    """The depth topic. Empty: the one that belongs to the image."""
    camera_info_topic: str = ""
    """The image's CameraInfo topic. Empty: the one that belongs to the image."""
    odometry_topic: str = ""
    """The nav_msgs/Odometry topic. Empty: the only one, or the one named `odom`, else /tf."""
    ground_truth_topic: str = ""
    """A PoseStamped topic of the optical frame's true pose. Empty: the one named `ground_truth`."""
    use_odometry: bool = True
    """Whether to use odometry if the recording has any."""
    use_depth: bool = True
    """Whether to read a recording's depth images, if it has any."""
    use_ranges: bool = True
    """Whether to use Range and LaserScan topics."""
    odom_frame: str = "odom"
    """The only frame from which /tf is taken as odometry. A robot's prefix may be left out."""
    base_frame: str = ""
    """The robot's frame. Empty: the odometry's child frame, else base_link, base_footprint or the
    child of odom_frame."""
    mounting: tuple[float, ...] = ()
    """The camera on the base: [x, y, z, roll, pitch, yaw] in metres and radians, with x along
    the view and z up, so a positive pitch looks down. Empty: from /tf_static and /tf."""
    image_geometry: Literal["auto", "raw", "rectified"] = "auto"
    """Whether images have the lens's distortion (K and D) or not (P). With `auto`, they are
    rectified if the topic's name has the word `rect` or `undistorted`."""
    mask: str = ""
    """An image file with the camera's aspect, in which black marks what is to be ignored, and white
    what is to be used. Empty: only what `structure.find_body` finds is ignored."""
    depth_units_per_metre: float = Field(default=0.0, ge=0.0)
    """The depth value of one metre. Zero: 1 for floats; for integers, what a RealSense bag or
    a folder's calibration file states, else 5000 in a TUM folder and 1000 in most others."""
    max_depth_gap: float = Field(default=0.0, ge=0.0, le=10.0)
    """Seconds by which the stamps of an image and its depth may differ. Zero: 0.6 of the faster
    stream's period, from 0.02 to 0.05."""
    odometry_delay: float = Field(default=0.0, ge=-10.0, le=10.0)
    """Seconds by which the odometry's stamps are later than the camera's for the same instant.
    `plumbline inspect` measures it."""
    frame_rate: float = Field(default=0.0, ge=0.0, le=10000.0)
    """Frames per second of a folder that does not list its images. Zero: by the times that come
    with them or are in their names, else 30."""

    @field_validator("frame_rate")
    @classmethod
    def _not_too_slow(cls, rate: float) -> float:
        if 0 < rate < MIN_FRAME_RATE:
            raise ValueError(f"give at least {MIN_FRAME_RATE} frames per second")
        return rate

    @field_validator("mounting")
    @classmethod
    def _six_or_none(cls, mounting: tuple[float, ...]) -> tuple[float, ...]:
        if len(mounting) not in (0, 6):
            raise ValueError("give six numbers: [x, y, z, roll, pitch, yaw]")
        if any(abs(angle) > 2 * np.pi for angle in mounting[3:]):
            raise ValueError("give roll, pitch and yaw in radians, not degrees")
        return mounting

    @property
    def odometry_shift(self) -> int:
        """Nanoseconds to add to a frame's stamp, to look up its odometry."""
        return round(self.odometry_delay * NS_PER_SECOND)

    @property
    def base_from_camera(self) -> Array | None:
        """`mounting` as the pose of the optical frame, if it is set."""
        if not self.mounting:
            return None
        rotation = Rotation.from_euler("xyz", self.mounting[3:]).as_matrix()
        return se3.compose(rotation, np.array(self.mounting[:3])) @ se3.BODY_FROM_OPTICAL
