"""Messages between the stages of the RGB-D mode."""

from dataclasses import dataclass, field

from plumbline_slam.backend.edges import NO_EDGES, Edges
from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd.calibration import NOMINAL
from plumbline_slam.frontend.rgbd.surface import Surface
from plumbline_slam.frontend.rgbd.view import View
from plumbline_slam.pipeline.messages import (
    KeyframeMessage,
    LocalMapMessage,
    LoopClosureMessage,
    LoopQueryMessage,
    PredictionMessage,
    StructureMessage,
)
from plumbline_slam.sensors.frame import Ranges
from plumbline_slam.structure.findings import DepthFindings, Findings
from plumbline_slam.structure.local_frame import Directions
from plumbline_slam.structure.planes import PlaneObservations, Planes


@dataclass(frozen=True)
class Structure(StructureMessage):
    """The structure stage's output for one frame."""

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
    base_from_camera: Array | None = None
    ranges: Ranges | None = None
    """Both copied from the frame."""

    def findings(self) -> Findings:
        view, depth = self.view, DepthFindings(self.view.inverse_depth, self.surface, self.planes)
        return Findings(view.camera, view.image, self.segments, self.directions, depth)


@dataclass(frozen=True)
class PredictedPose(PredictionMessage):
    """The latest pose and velocity, for predicting the next frame's pose and structure."""

    velocity: Array
    """A twist (see `geometry.se3`) per second."""
    axes: Array
    """Nx3: the map's vertical and its horizontals; empty while the map is not level."""
    calibration: Array = field(default_factory=NOMINAL.copy)
    """The RGB-D camera's current calibration estimate."""
    is_textured: bool = False
    """Whether the image's edges constrain the pose well."""


@dataclass(frozen=True)
class Keyframe(KeyframeMessage):
    id: int
    """Counts up from zero without gaps."""
    epoch: int
    map_from_camera: Array
    """Tracking's estimate. Mapping prefers the first edge, which holds in any epoch."""
    levellings: int
    """Number of times the map has been rotated to put z up; zero while no vertical is known."""
    height: float
    """Metres above the floor, from odometry or the mounting; NaN without them."""
    edges: Edges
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
class LocalMap(LocalMapMessage):
    """The adjusted keyframes and the planes near the newest, up to which it acknowledges all."""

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
class LoopQuery(LoopQueryMessage):
    """A keyframe that is now in the map, as a query for loop detection."""

    epoch: int
    keyframe: Keyframe
    poses: KeyframePoses
    """This keyframe's pose, and all that have changed since the last query."""
    loops: Edges = NO_EDGES
    """Loops that a previous loop closer closed at this keyframe."""
    is_searched: bool = False
    """Whether a previous loop closer has already searched this keyframe."""


@dataclass(frozen=True)
class LoopClosure(LoopClosureMessage):
    """A closed loop, and the poses that follow from it."""

    epoch: int
    """The epoch that this correction starts."""
    loop: Edges
    map_from_keyframe: Array
    """Poses of all keyframes up to the loop's later one. Empty if the loop moves none; it then
    starts no epoch."""
