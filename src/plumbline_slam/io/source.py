"""What a folder, a video or a bag must provide to be played as a `Recording`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.geometry.trajectory import NS_PER_SECOND, Trajectory
from plumbline_slam.io.calibration.image_sizes import Size
from plumbline_slam.io.registration import Registration

ODOMETRY_MAX_GAP = NS_PER_SECOND // 2
"""Odometry is not interpolated across a longer gap, in nanoseconds."""

Load = Callable[[], Array]
"""Decodes one image, or depth in metres and as yet unregistered; or raises `DamagedImageError`."""
SamplesBetween = Callable[[int, int], Any]
"""Looks up a sensor's samples with stamps in (after, until]; None if there are none."""
Span = tuple[int, int]
"""A stream's first and last stamp."""


def span_of(trajectory: Trajectory) -> Span:
    return int(trajectory.stamps[0]), int(trajectory.stamps[-1])


class NoCalibrationError(InputError):
    """A recording has no calibration, and none was given."""


class Shot(NamedTuple):
    """One colour or depth image, not yet decoded."""

    is_depth: bool
    position: int
    """Index into `Source.image_stamps` or `Source.depth_stamps`."""
    load: Load


class Motion(NamedTuple):
    """The odometry pose and the camera's mounting at one stamp; None where unknown."""

    odom_from_base: Array | None = None
    base_from_camera: Array | None = None


@dataclass(frozen=True)
class Source:
    """A recording as it was found: any stamp may be wrong, and any image damaged."""

    name: str
    camera: Camera
    """The calibrated camera, perhaps for another image size."""
    image_stamps: Sequence[int]
    depth_stamps: Sequence[int]
    shots: Callable[[], Iterator[Shot]]
    """Streams the images of both kinds, in about the order that they were taken."""
    motion_at: Callable[[int], Motion]
    ground_truth: Trajectory | None
    notes: list[str]
    samples: dict[str, SamplesBetween] = field(default_factory=dict)
    """Of the sensors that report between images, by their field of `Frame`."""
    depth_units: Callable[[], float] = lambda: 1.0
    """The stored depth value that is read as one metre."""
    registration: Callable[[Size, Camera], Registration | None] = lambda *_: None
    """What brings depth of this size to the colour camera's pixels, if it is not in them."""
    spans: dict[str, Span] = field(default_factory=dict)
    """Time spans of the `odometry` and of those sensors, by their names."""
    unused: dict[str, str] = field(default_factory=dict)
    """Why the `depth` or the `odometry` is left unused, where the recording has one."""
