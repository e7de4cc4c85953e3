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
class OdometryFrames:
    """The frames of the visual odometry."""

    odom: str = "odom"
    base: str = ""
    """The optical frame, if the camera has no mounting."""
    child: str = ""
    """The frame that this node is to hang on `odom`: the top of the base's static tree. Empty if
    it publishes no such transform."""
    base_from_child: Array | None = None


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
    frames: OdometryFrames = OdometryFrames()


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


NO_CAPTURE = CaptureInfo(0, 0, Camera(1, 1, 1.0, 1.0, 0.0, 0.0), TfSnapshot("", "", None, None))
"""For a message that no frame led to."""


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
class Switch:
    """A change of the map or the mode, which overrides the parameters `map` and `localize`."""

    number: int
    """Random."""
    localize: bool
    file: str = ""
    """The map's file on mapping's host. Empty: a new map."""
    digest: str = ""
    parts: int = 0
    """The file's SHA-256, and the number of parts in which it would be sent."""
    loaded_by: int = 0
    loaded: str = ""
    """The number and the file of the last switch to another map; zero if there was none."""
    has_given_grid: bool = True
    """Whether this is still the map to which the parameter `grid_file` belongs."""
    map_from_previous: tuple[float, ...] = ()
    """4x4, row by row: the correction of the pose. Empty if it is another map."""
    was_mapping: bool = False
    """Whether the robot's surroundings have only just been added to the map."""


@dataclass(frozen=True)
class SwitchReply:
    """Tracking's answer to an offered switch, if it must fetch the map or cannot use it."""

    number: int
    parts: int = 0
    """Number of the file's parts that it has."""
    refusal: str = ""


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
    """Number of reliable messages produced, but for range scans."""
    senders: tuple[int, ...]
    taken: tuple[int, ...]
    """Number of reliable messages processed from each incarnation in `senders`."""
    last_stamp: int
    """Stamp of the latest frame processed."""
    has_map: bool = False
    """Whether the stage works on a stored map."""
    is_localising: bool = False
    switch: Switch | None = None
    """Tracking's: the last that it made. Mapping's: the one that it offers."""
    reply: SwitchReply | None = None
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
