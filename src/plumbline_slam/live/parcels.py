"""What passes between stations. A `life` is the random id of one stage, until it starts afresh."""

from dataclasses import dataclass

from plumbline_slam.arrays import Array
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.pipeline.messages import Message

NOBODY = 0
"""The life of a stage that has not been heard."""


@dataclass(frozen=True)
class Footing:
    """Where a frame was taken, in the robot's own terms."""

    odom_frame: str
    """Empty if it is not to be hung on the map."""
    camera_frame: str
    base_from_camera: Array | None
    """None for a camera that is mounted on nothing known."""
    odom_from_base: Array | None
    """What `map -> odom` will be composed with."""
    loose_frame: str = ""
    """The top frame of a hand-held camera, which only we can place in TF."""
    loose_from_camera: Array | None = None


@dataclass(frozen=True)
class Capture:
    """What the outputs need to know of a frame, and the stages do not."""

    clock_shift: int
    """Nanoseconds added to the sensor's stamps, so that the stages' stamps always rise."""
    arrival: int
    """When the image reached the node, in nanoseconds of the system's clock."""
    camera: Camera
    footing: Footing
    lacks_depth: bool = False
    """In a mode that needs it."""
    odometry_offset: tuple[float, ...] = ()
    """x, y and yaw of the published odometry's origin, in the odometry that the stages get."""


@dataclass(frozen=True)
class Parcel:
    """A stage's message, with its address."""

    sender: int
    addressee: int
    """Lives."""
    number: int
    """Counts the sender's messages of this kind, from zero."""
    message: Message
    capture: Capture
    """Of the frame that led to the message."""


@dataclass(frozen=True)
class Heartbeat:
    """A station's sign of life, and its receipt for the messages that must arrive."""

    stage: str
    mode: str
    life: int
    follows: int
    """The life of the stage whose work this one builds on."""
    was_reset: bool
    """Whether the user asked for this life."""
    made: int
    """How many messages that must arrive it has made."""
    senders: tuple[int, ...]
    taken: tuple[int, ...]
    """How many such messages it has dealt with, from each of those lives."""
    last_stamp: int
    """Of the latest frame that it has dealt with."""
    has_map: bool = False
    """Whether it works on a stored map."""
    is_paused: bool = False
    """Structure's: whether the user has asked it to ignore the images."""
    position: tuple[float, ...] = ()
    """Tracking's: x and y of the base in the map, if they are known."""
    lift: float = 0.0
    """Tracking's: metres by which what is published lies above the stored map's own frame."""
    odometry_offset: tuple[float, ...] = ()
    """Tracking's: that of the latest capture that had one."""

    def taken_from(self, life: int) -> int:
        return dict(zip(self.senders, self.taken, strict=False)).get(life, 0)
