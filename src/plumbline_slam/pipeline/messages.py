"""What the stages tell each other. Stamps are nanoseconds; `camera` is the optical frame."""

from dataclasses import dataclass, field

from plumbline_slam.arrays import Array
from plumbline_slam.frontend.rgbd.calibration import NOMINAL
from plumbline_slam.graph.links import NO_LINKS, Links
from plumbline_slam.pipeline.direct_messages import DirectMessage
from plumbline_slam.pipeline.fixes import SessionMessage
from plumbline_slam.pipeline.frame import Frame
from plumbline_slam.pipeline.line_messages import LineMessage
from plumbline_slam.pipeline.particle_messages import ParticleMessage
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.pipeline.wall_messages import WallMessage
from plumbline_slam.structure.local_frame import Directions
from plumbline_slam.structure.planes import PlaneObservations, Planes
from plumbline_slam.vision.surface import Surface
from plumbline_slam.vision.view import View

NO_KEYFRAME = -1


@dataclass(frozen=True)
class Structure:
    """What one frame shows."""

    stamp: int
    view: View
    surface: Surface
    segments: Array | None
    """Nx2x2 end points, in the pixels of `view`. None if the directions did not need them."""
    directions: Directions
    planes: Planes
    odom_from_camera: Array | None
    ground_from_camera: Array | None
    """Both as the frame gives them."""
    body_mask: Array | None = None
    """What is fixed to the camera, in the pixels of `view`."""


@dataclass(frozen=True)
class Pose:
    """Where the camera was, as known when its frame arrived."""

    stamp: int
    map_from_camera: Array
    """4x4."""
    covariance: Array
    """6x6, of position and then rotation, about the map's axes."""
    state: TrackingState
    epoch: int
    """How often the map had been corrected."""
    keyframe: int
    """The id of the keyframe that the pose is tied to, or NO_KEYFRAME before the first."""
    keyframe_from_camera: Array
    """4x4; with the keyframe's adjusted pose it gives this frame's."""
    own_covariance: Array | None = None
    """3x3 in the optical frame: the part of the position's that this frame alone has."""
    parent_from_camera: Array | None = None
    """Only if this frame has become a keyframe: its pose against the one before, as tracked."""


@dataclass(frozen=True)
class Lost:
    """In place of a `Pose`: the camera has not been found in the stored map."""

    stamp: int
    own: Pose | None = None
    """In a run that is to extend the map, the pose in that run's own frame."""


@dataclass(frozen=True)
class PredictedPose:
    """The latest pose with what is needed to carry it forward, and to know what it will show."""

    stamp: int
    map_from_camera: Array
    velocity: Array
    """A small motion (see `geometry.se3`) per second."""
    axes: Array
    """Nx3: the map's vertical and its horizontals; empty while the map is not level."""
    calibration: Array = field(default_factory=NOMINAL.copy)
    """Of an RGB-D camera, as far as it is known."""
    is_textured: bool = False
    """Whether the image's edges hold the pose firmly."""


@dataclass(frozen=True)
class Keyframe:
    stamp: int
    id: int
    """Counts up from zero without gaps."""
    epoch: int
    map_from_camera: Array
    """Tracking's estimate. Mapping prefers the first link, which holds in any epoch."""
    levellings: int
    """How often the map has been turned to put z up: zero while no vertical is known."""
    height: float
    """Above the floor, by odometry or the mounting; NaN without them."""
    links: Links
    """From earlier keyframes to this one; first the one that it was tracked against."""
    view: View
    depth_noise: float
    segments: Array
    planes: PlaneObservations
    """These and the links are as the uncalibrated sensor would have given them."""
    points: Array
    """Nx3 in the optical frame, for the grid and the cloud, calibrated as `view` is."""
    odom_from_camera: Array | None = None
    body_mask: Array | None = None


@dataclass(frozen=True)
class KeyframePoses:
    ids: Array
    """Rising."""
    map_from_keyframe: Array


@dataclass(frozen=True)
class LocalMap:
    """The adjusted keyframes, and the planes round the newest. It acknowledges all up to that."""

    stamp: int
    epoch: int
    levellings: int
    poses: KeyframePoses
    """Of all keyframes."""
    pairs: Array
    """Nx2 ids of the keyframes that a link or a loop joins, among those tied to the newest."""
    plane_normals: Array
    plane_offsets: Array
    azimuths: Array
    """Of the horizontal directions."""
    calibration: Array
    """See `frontend.rgbd.calibration`."""
    drift: Array
    """After a loop or a loss, bounds on the newest pose's sigmas (m, rad); else infinite."""


@dataclass(frozen=True)
class Place:
    """A keyframe that is now in the map."""

    stamp: int
    epoch: int
    keyframe: Keyframe
    poses: KeyframePoses
    """Its own pose, and all that have changed since the last place."""
    loops: Links = NO_LINKS
    """Those that an earlier loop closer closed at this keyframe."""
    is_searched: bool = False
    """Whether an earlier loop closer has dealt with it."""


@dataclass(frozen=True)
class Correction:
    """A closed loop, and the poses that follow from it."""

    stamp: int
    epoch: int
    """The epoch that this correction starts."""
    loop: Links
    map_from_keyframe: Array
    """Of every keyframe up to the loop's later one. A loop that moves none has none, and starts
    no epoch."""


PlaneMessage = Structure | Keyframe | LocalMap | Place | Correction
ModeMessage = PlaneMessage | LineMessage | DirectMessage | WallMessage | ParticleMessage
Message = Frame | Pose | PredictedPose | Lost | SessionMessage | ModeMessage
