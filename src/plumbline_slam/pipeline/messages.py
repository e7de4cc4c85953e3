"""Messages between the stages. Stamps are nanoseconds; `camera` is the optical frame."""

from dataclasses import dataclass, field

from plumbline_slam.backend.edges import NO_EDGES, Edges
from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd.calibration import NOMINAL
from plumbline_slam.frontend.rgbd.surface import Surface
from plumbline_slam.frontend.rgbd.view import View
from plumbline_slam.pipeline.direct_messages import DirectMessage
from plumbline_slam.pipeline.line_messages import LineMessage
from plumbline_slam.pipeline.particle_messages import ParticleMessage
from plumbline_slam.pipeline.session_messages import SessionMessage
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.pipeline.wall_messages import WallMessage
from plumbline_slam.sensors.frame import Frame
from plumbline_slam.structure.local_frame import Directions
from plumbline_slam.structure.planes import PlaneObservations, Planes

NO_KEYFRAME = -1


@dataclass(frozen=True)
class Structure:
    """The structure stage's output for one frame."""

    stamp: int
    view: View
    surface: Surface
    segments: Array | None
    """Nx2x2 end points, in the pixels of `view`. None if the directions did not need them."""
    directions: Directions
    planes: Planes
    odom_from_camera: Array | None
    ground_from_camera: Array | None
    """Both copied from the frame."""
    body_mask: Array | None = None
    """Mask of what is fixed to the camera, in the pixels of `view`."""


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
    """Number of map corrections so far."""
    keyframe: int
    """The id of the reference keyframe, or NO_KEYFRAME before the first."""
    keyframe_from_camera: Array
    """4x4; with the keyframe's adjusted pose it gives this frame's."""
    own_covariance: Array | None = None
    """3x3 in the optical frame: the part of the position covariance independent between frames."""
    parent_from_camera: Array | None = None
    """Only if this frame became a keyframe: its tracked pose relative to the previous keyframe."""


@dataclass(frozen=True)
class Lost:
    """In place of a `Pose`: the camera has not been found in the stored map."""

    stamp: int
    own: Pose | None = None
    """In a run that is to extend the map, the pose in that run's own frame."""


@dataclass(frozen=True)
class PredictedPose:
    """The latest pose and velocity, for predicting the next frame's pose and structure."""

    stamp: int
    map_from_camera: Array
    velocity: Array
    """A twist (see `geometry.se3`) per second."""
    axes: Array
    """Nx3: the map's vertical and its horizontals; empty while the map is not level."""
    calibration: Array = field(default_factory=NOMINAL.copy)
    """The RGB-D camera's current calibration estimate."""
    is_textured: bool = False
    """Whether the image's edges constrain the pose well."""


@dataclass(frozen=True)
class Keyframe:
    stamp: int
    id: int
    """Counts up from zero without gaps."""
    epoch: int
    map_from_camera: Array
    """Tracking's estimate. Mapping prefers the first edge, which holds in any epoch."""
    levellings: int
    """Number of times the map has been rotated to put z up; zero while no vertical is known."""
    height: float
    """Metres above the floor, from odometry or the mounting; NaN without them."""
    links: Edges
    """Edges from earlier keyframes to this one; the first is from its tracking reference."""
    view: View
    depth_noise: float
    segments: Array
    planes: PlaneObservations
    """The planes and the edges are as the uncalibrated sensor would have given them."""
    points: Array
    """Nx3 in the optical frame, for the grid and the cloud, calibrated as `view` is."""
    odom_from_camera: Array | None = None
    body_mask: Array | None = None


@dataclass(frozen=True)
class KeyframePoses:
    ids: Array
    """In ascending order."""
    map_from_keyframe: Array


@dataclass(frozen=True)
class LocalMap:
    """The adjusted keyframes and the planes near the newest, up to which it acknowledges all."""

    stamp: int
    epoch: int
    levellings: int
    poses: KeyframePoses
    """Of all keyframes."""
    pairs: Array
    """Nx2 ids of keyframes joined by an edge or a loop, in the newest's connected component."""
    plane_normals: Array
    plane_offsets: Array
    azimuths: Array
    """Azimuths of the horizontal directions, in radians."""
    calibration: Array
    """See `frontend.rgbd.calibration`."""
    drift: Array
    """After a loop or a loss, bounds on the newest pose's sigmas (m, rad); else infinite."""


@dataclass(frozen=True)
class LoopQuery:
    """A keyframe that is now in the map, as a query for loop detection."""

    stamp: int
    epoch: int
    keyframe: Keyframe
    poses: KeyframePoses
    """This keyframe's pose, and all that have changed since the last query."""
    loops: Edges = NO_EDGES
    """Loops that a previous loop closer closed at this keyframe."""
    is_searched: bool = False
    """Whether a previous loop closer has already searched this keyframe."""


@dataclass(frozen=True)
class LoopClosure:
    """A closed loop, and the poses that follow from it."""

    stamp: int
    epoch: int
    """The epoch that this correction starts."""
    loop: Edges
    map_from_keyframe: Array
    """Poses of all keyframes up to the loop's later one. Empty if the loop moves none; it then
    starts no epoch."""


PlaneMessage = Structure | Keyframe | LocalMap | LoopQuery | LoopClosure
ModeMessage = PlaneMessage | LineMessage | DirectMessage | WallMessage | ParticleMessage
Message = Frame | Pose | PredictedPose | Lost | SessionMessage | ModeMessage
