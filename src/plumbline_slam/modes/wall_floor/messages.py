"""Messages between the stages of the wall-floor mode. Frames are as in `vehicle.line_messages`."""

from dataclasses import dataclass

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.features.vistas import Blobs
from plumbline_slam.frontend.floor.level_view import FloorMarks
from plumbline_slam.map.landmarks.floor_corners import Corners, Landmarks
from plumbline_slam.pipeline.messages import (
    KeyframeMessage,
    LocalMapMessage,
    LoopClosureMessage,
    LoopQueryMessage,
    PilotMessage,
    VehicleStructure,
)
from plumbline_slam.sensors.wheel_odometry import OdometryCalibration
from plumbline_slam.structure.findings import Findings
from plumbline_slam.vehicle.line_messages import ImageLines


@dataclass(frozen=True)
class WallFeatures(ImageLines):
    """The features extracted from one image. Rays are in the level frame."""

    corners: FloorMarks
    foot: FloorMarks
    """The wall-floor features, and points along the floor's boundary."""
    blobs: Blobs | None
    """Only when the camera has moved far enough since the last ones."""
    mask: Array | None = None
    """True where `image` is painted over, and to be ignored."""


@dataclass(frozen=True)
class WallStructure(VehicleStructure):
    """`ground_from_camera` has the filtered height, or the odometry's while none is known."""

    height_sigma: float
    """Metres; infinite while no height is known."""
    features: WallFeatures | None
    """None for a frame without odometry."""

    def findings(self) -> Findings | None:
        if (seen := self.features) is None:
            return None
        corners = seen.camera.project(seen.corners.rays @ self.ground_from_camera[:3, :3])
        return Findings(seen.camera, seen.image, seen.segments, seen.directions, corners=corners)


@dataclass(frozen=True)
class WallKeyframe(KeyframeMessage):
    id: int
    """Counts up from zero without gaps."""
    step: Array
    """x, y and yaw in the previous keyframe's ground frame: odometry minus its yaw bias. For the
    first keyframe, its pose."""
    turn_sigma: float
    yaw: float
    yaw_sigma: float
    """The yaw from vanishing points, and its sigma, which is infinite if there were none."""
    ground_from_camera: Array
    base: Array
    azimuths: Array
    """Azimuths of the Manhattan frames so far."""
    corners: Corners
    foot: Corners
    thumbnail: Array


@dataclass(frozen=True)
class WallMap(LocalMapMessage):
    """Mapping's estimate of the newest keyframe, and the landmarks that may be in view."""

    id: int
    epoch: int
    pose: Array
    variance: float
    """Variance of x and of y, in m²."""
    landmarks: Landmarks
    calibration: OdometryCalibration


@dataclass(frozen=True)
class WallLoopQuery(LoopQueryMessage):
    """A keyframe that is now in the map."""

    id: int
    epoch: int
    poses: Array
    """Px3 poses: those that have changed, then this keyframe's."""
    variance: float
    """Variance of x and of y added by the step to this keyframe, in m²."""
    has_heading: bool
    oldest_covisible: int
    """The earliest keyframe whose landmarks it may have been matched with."""
    thumbnail: Array
    landmarks: Landmarks
    """The well-determined landmarks that it or its neighbours observed, in its ground frame."""
    is_searched: bool = False
    """Whether a previous loop closer has already searched this keyframe."""


@dataclass(frozen=True)
class WallLoopClosure(LoopClosureMessage):
    """A closed loop."""

    epoch: int
    """The epoch that this correction starts."""
    nodes: Array
    """The ids of the earlier and the later keyframe."""
    offset: Array
    """x and y from the earlier to the later keyframe, along the map's axes."""
    twins: Array
    """Nx2: the earlier and the later id of each landmark that was mapped twice."""


@dataclass(frozen=True)
class Surroundings(PilotMessage):
    """Input for a pilot, for each frame with odometry. Unknown values are NaN."""

    pose: Array
    """x, y and yaw of the vehicle's centre, in a frame that drifts but never jumps."""
    course: float
    """The direction in that frame along which the rest is measured: the building's axis that is
    nearest to the heading, or else the heading."""
    has_axes: bool
    sides: Array
    """Metres to the wall on the left and on the right."""
    side_ends: Array
    """Metres ahead up to which each of those walls has been observed."""
    clear: float
    """Metres of free floor ahead, in this image."""
    has_walls: bool
    """Whether this image shows the foot of a wall along the course."""
    vista: float
    """The direction of the vista to steer for."""
