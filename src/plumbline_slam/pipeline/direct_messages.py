"""What the stages of a direct monocular mode tell each other.

One camera does not see scale, so tracking works in a frame and a unit of its own, the `track`,
which drift. Mapping says what similarity takes that to the map.
"""

from dataclasses import dataclass

from plumbline_slam.arrays import Array
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.graph.similarity_graph import Ties
from plumbline_slam.structure.orthogonal_directions import OrthogonalDirections
from plumbline_slam.vision.board_pose import Sighting
from plumbline_slam.vision.depth_filter import SemiDense


@dataclass(frozen=True)
class Edges:
    segments: Array
    """Nx2x2 end points, in the working image's pixels."""
    directions: OrthogonalDirections


@dataclass(frozen=True)
class Glimpse:
    """What one frame shows."""

    stamp: int
    camera: Camera
    image: Array
    """Grey, undistorted and perhaps reduced; `camera` is its own."""
    edges: Edges | None
    """A few times a second."""
    sighting: Sighting | None
    inverse_depth: Array | None
    """HxW, for a start from a depth image."""
    odom_from_camera: Array | None
    ground_from_camera: Array | None
    """Both as the frame gives them."""
    trouble: str
    """Why tracking cannot start, until it can."""
    mask: Array | None = None
    """True where `image` is painted over, and to be ignored."""


@dataclass(frozen=True)
class BoardForecast:
    """The latest pose with what is needed to tell whether the next frames show the board."""

    stamp: int
    map_from_camera: Array
    map_from_board: Array | None
    velocity: Array
    """A small motion (see `geometry.se3`) per second."""
    drift: Array
    """Metres and radians by which the pose may be off; infinite while tracking is lost."""


@dataclass(frozen=True)
class Fix:
    """A keyframe's pose and unit, as the board shows them."""

    map_from_keyframe: Array
    """A similarity."""
    covariance: Array
    """7x7."""


@dataclass(frozen=True)
class Bearing:
    """The room's three vanishing directions, in a keyframe."""

    axes: Array
    """3x3, a right-handed set of unit rows."""
    information: Array
    """3x3, of a small turn of the camera."""

    def turned(self, new_from_old: Array) -> "Bearing":
        """In another frame, by a rotation."""
        return Bearing(self.axes @ new_from_old.T, new_from_old @ self.information @ new_from_old.T)


@dataclass(frozen=True)
class DirectKeyframe:
    """A new keyframe, with the finished depth of the one before."""

    stamp: int
    id: int
    """Counts up from zero without gaps."""
    camera: Camera
    image: Array
    track_poses: Array
    """Nx4x4: of the keyframes that were adjusted together with this one, which is the last."""
    step: Array
    step_covariance: Array
    """4x4 and 7x7, from the keyframe before; `track_poses` has it too, unless tracking was lost."""
    is_anchored: bool
    """Whether the track is the map here, as it is for as long as a start's board is in view."""
    fix: Fix | None
    bearing: Bearing | None
    height: float
    """Above the floor, by odometry or the mounting; NaN without them."""
    map_from_board: Array | None
    finished: SemiDense
    slip_covariance: Array
    """7x7: what the step may be off besides, had its unit slipped. See `step_doubt`."""

    @property
    def step_doubt(self) -> Array:
        """For the pose's covariance. The graph weighs the step without the slip: that is too
        rough a guess to choose the one step that takes up a whole correction."""
        return self.step_covariance + self.slip_covariance


@dataclass(frozen=True)
class DirectMap:
    """Where a keyframe is in the map. It acknowledges all keyframes up to that."""

    stamp: int
    epoch: int
    keyframe: int
    map_from_track: Array
    """A similarity."""
    covariance: Array
    """7x7, of a small motion of that keyframe and the logarithm of its unit."""
    unfixed_path: float
    """Metres that the camera had gone by then since the board was last seen."""


@dataclass(frozen=True)
class DirectPlace:
    """A keyframe that is now in the map."""

    stamp: int
    keyframe: DirectKeyframe
    map_from_keyframe: Array
    """Nx4x4 similarities that end with its own, from the first that changed since the last."""
    is_searched: bool = False
    """Whether an earlier loop closer has dealt with it."""


@dataclass(frozen=True)
class DirectCorrection:
    """A closed loop, for mapping to spread through its graph."""

    stamp: int
    loop: Ties


DirectMessage = (
    Glimpse | BoardForecast | DirectKeyframe | DirectMap | DirectPlace | DirectCorrection
)
