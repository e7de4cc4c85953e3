"""Messages between the stages of a direct monocular mode.

Scale is unobservable with one camera, so tracking works in its own drifting frame and scale, the
`track`. Mapping estimates the similarity from that to the map.
"""

from dataclasses import dataclass, field

import numpy as np

from plumbline_slam.backend.edges import PoseEdges
from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.board.pose import BoardDetection
from plumbline_slam.frontend.direct.depth_filter import SemiDense
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.pipeline.messages import (
    KeyframeMessage,
    LocalMapMessage,
    LoopClosureMessage,
    LoopQueryMessage,
    PredictionMessage,
    StructureMessage,
)
from plumbline_slam.structure.findings import Findings
from plumbline_slam.structure.orthogonal_directions import OrthogonalDirections


@dataclass(frozen=True)
class DetectedLines:
    segments: Array
    """Nx2x2 end points, in the working image's pixels."""
    directions: OrthogonalDirections


@dataclass(frozen=True)
class DirectStructure(StructureMessage):
    """The structure stage's output for one frame."""

    camera: Camera
    image: Array
    """Grey, undistorted and perhaps reduced; `camera` is its own."""
    lines: DetectedLines | None
    """Extracted only a few times a second."""
    detection: BoardDetection | None
    inverse_depth: Array | None
    """HxW, for a start from a depth image."""
    odom_from_camera: Array | None
    ground_from_camera: Array | None
    """Both copied from the frame."""
    mask: Array | None = None
    """True where `image` is painted over, and to be ignored."""

    def findings(self) -> Findings | None:
        if (lines := self.lines) is None:
            return None
        return Findings(self.camera, self.image, lines.segments, lines.directions.general())


@dataclass(frozen=True)
class BoardPrediction(PredictionMessage):
    """The latest pose and velocity, for predicting whether the next frames show the board."""

    map_from_board: Array | None
    velocity: Array
    """A twist (see `geometry.se3`) per second."""
    drift: Array
    """Bound on the pose error, in metres and radians; infinite while tracking is lost."""


@dataclass(frozen=True)
class BoardMeasurement:
    """A keyframe's pose and scale, measured from a board detection."""

    map_from_keyframe: Array
    """A similarity."""
    covariance: Array
    """7x7."""


@dataclass(frozen=True)
class VanishingDirections:
    """The room's three directions, in a camera's frame."""

    axes: Array
    """3x3, a right-handed set of unit rows."""
    information: Array
    """3x3, of a small rotation of the camera."""

    def rotated(self, new_from_old: Array) -> "VanishingDirections":
        """The same directions in a rotated frame."""
        return VanishingDirections(
            self.axes @ new_from_old.T, new_from_old @ self.information @ new_from_old.T
        )


@dataclass(frozen=True)
class DirectKeyframe(KeyframeMessage):
    """A new keyframe, with the finished depth of the one before."""

    id: int
    """Counts up from zero without gaps."""
    camera: Camera
    image: Array
    track_poses: Array
    """Nx4x4 poses of the keyframes in the optimisation window; this keyframe is the last."""
    step: Array
    step_covariance: Array
    """4x4 and 7x7, from the keyframe before; `track_poses` has it too, unless tracking was lost."""
    slip_covariance: Array
    """7x7 additional covariance of the step in case its scale slipped. See `step_uncertainty`."""
    is_in_map_frame: bool
    """Whether track and map frames coincide, as they do while the initial board is in view."""
    board: BoardMeasurement | None
    directions: VanishingDirections | None
    height: float
    """Metres above the floor, from odometry or the mounting; NaN without them."""
    map_from_board: Array | None
    finished: SemiDense

    @property
    def step_uncertainty(self) -> Array:
        """The step's total covariance, for the pose covariance.

        The graph weights the step without the slip term, which is too rough to decide which step
        absorbs a loop correction.
        """
        return self.step_covariance + self.slip_covariance


@dataclass(frozen=True)
class KeyframeUncertainty:
    covariance: Array = field(default_factory=lambda: np.zeros((7, 7)))
    """7x7, of a small motion of the keyframe in the map, and of its log scale."""
    distance: float = 0.0
    """Metres travelled since the last board detection."""


@dataclass(frozen=True)
class DirectMap(LocalMapMessage):
    """A keyframe's pose in the map. Acknowledges all keyframes up to that one."""

    epoch: int
    keyframe: int
    map_from_track: Array
    """A similarity."""
    uncertainty: KeyframeUncertainty


@dataclass(frozen=True)
class DirectLoopQuery(LoopQueryMessage):
    """A keyframe that is now in the map."""

    keyframe: DirectKeyframe
    map_from_keyframe: Array
    """Nx4x4 similarities, from the first changed since the last message up to this keyframe's."""
    is_searched: bool = False
    """Whether a previous loop closer has already searched this keyframe."""


@dataclass(frozen=True)
class DirectLoopClosure(LoopClosureMessage):
    """A closed loop, for mapping to spread through its graph."""

    loop: PoseEdges
