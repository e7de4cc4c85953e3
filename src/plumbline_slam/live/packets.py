"""What passes between stage runners.

An incarnation is a stage's lifetime, from one start to the next. It is known by a random number.
"""

from dataclasses import dataclass

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.pipeline.messages import Message

NO_INCARNATION = 0
"""The incarnation of a stage from which no heartbeat has come."""


@dataclass(frozen=True)
class TfSnapshot:
    """The robot's TF frames, mounting and odometry at one image."""

    odom_frame: str
    """Empty if no `map -> odom` is to be published."""
    camera_frame: str
    base_from_camera: Array | None
    """None if the camera's mounting is unknown."""
    odom_from_base: Array | None
    """The odometry that `map -> odom` will be composed with."""
    root_frame: str = ""
    """The root of a hand-held camera's TF tree, which only this node can attach to the map."""
    root_from_camera: Array | None = None


@dataclass(frozen=True)
class CaptureInfo:
    """Metadata of a frame that the outputs need, and the stages do not."""

    clock_shift: int
    """Nanoseconds added to the sensor's stamps, so that the stages' stamps always rise."""
    arrival: int
    """When the image reached the node, in nanoseconds of the system's clock."""
    camera: Camera
    tf: TfSnapshot
    lacks_depth: bool = False
    """Whether depth is missing in a mode that needs it."""
    odometry_offset: tuple[float, ...] = ()
    """x, y and yaw of the published odometry's origin, in the odometry that the stages get."""


@dataclass(frozen=True)
class Packet:
    """A stage's message, with its address."""

    sender: int
    addressee: int
    """Incarnations of the sender and the addressee."""
    number: int
    """Sequence number among the sender's messages of this kind, from zero."""
    message: Message
    capture: CaptureInfo
    """Metadata of the frame that led to the message."""


@dataclass(frozen=True)
class Heartbeat:
    """A stage runner's periodic status, and its acknowledgement of reliable messages."""

    stage: str
    mode: str
    incarnation: int
    follows: int
    """The incarnation of the stage whose work this one builds on."""
    was_reset: bool
    """Whether this incarnation began with a reset by the user."""
    made: int
    """Number of reliable messages produced."""
    senders: tuple[int, ...]
    taken: tuple[int, ...]
    """Number of reliable messages processed from each incarnation in `senders`."""
    last_stamp: int
    """Stamp of the latest frame processed."""
    has_map: bool = False
    """Whether the stage works on a stored map."""
    is_paused: bool = False
    """Structure only: whether the user has asked it to ignore the images."""
    position: tuple[float, ...] = ()
    """Tracking only: x and y of the base in the map in metres, if they are known."""
    lift: float = 0.0
    """Tracking only: metres added to the stored map's z in all that is published."""
    odometry_offset: tuple[float, ...] = ()
    """Tracking only: the latest `CaptureInfo.odometry_offset` that was not empty."""

    def taken_from(self, incarnation: int) -> int:
        return dict(zip(self.senders, self.taken, strict=False)).get(incarnation, 0)
