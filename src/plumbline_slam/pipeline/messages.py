"""The kinds of message between the stages. A mode derives its own messages from them.

Stamps are nanoseconds; `camera` is the optical frame.
"""

from dataclasses import KW_ONLY, dataclass

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry.trajectory import EARLIEST
from plumbline_slam.map.grid.ray_grid import Rays
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.sensors.frame import Frame
from plumbline_slam.sensors.motion import Step
from plumbline_slam.structure.findings import Findings

NO_KEYFRAME = -1


@dataclass(frozen=True)
class StageMessage:
    stamp: int


Message = Frame | StageMessage


@dataclass(frozen=True)
class StructureMessage(StageMessage):
    """The structure stage's output for one frame."""

    _: KW_ONLY
    start_error: str = ""
    """Why tracking cannot initialise; empty once it can."""

    def findings(self) -> Findings | None:
        """What to draw; None for an image that was skipped."""
        raise NotImplementedError


@dataclass(frozen=True)
class VehicleStructure(StructureMessage):
    """The same, in a mode that needs odometry.

    The ground frame lies on the floor under the camera, with z up and the vehicle's heading.
    """

    odometry: Array
    """x, y and yaw of the ground frame."""
    has_odometry: bool
    """If False, the fields repeat the last reading."""
    ground_from_camera: Array
    base: Array
    """x and y of the vehicle's centre in the ground frame."""
    _: KW_ONLY
    broken_at: int = EARLIEST
    """The stamp from which the odometry has been unbroken."""


@dataclass(frozen=True)
class PredictionMessage(StageMessage):
    """The latest pose, from which the structure stage predicts the next frames."""

    map_from_camera: Array


@dataclass(frozen=True)
class KeyframeMessage(StageMessage):
    """From tracking to mapping."""


@dataclass(frozen=True)
class RangeScan(StageMessage):
    """From tracking to mapping, among the keyframes: range readings that are to follow one."""

    keyframe: int
    keyframe_from_base: Array
    rays: Rays
    """In the base's frame."""


@dataclass(frozen=True)
class LocalMapMessage(StageMessage):
    """From mapping back to tracking."""


@dataclass(frozen=True)
class LoopQueryMessage(StageMessage):
    """From mapping to loop closing."""


@dataclass(frozen=True)
class LoopClosureMessage(StageMessage):
    """From loop closing back to mapping."""


@dataclass(frozen=True)
class PilotMessage(StageMessage):
    """From tracking to a pilot."""


@dataclass(frozen=True)
class CameraStep(Step):
    """The camera's motion since the previous frame. No correction of the map is in it."""

    is_measured: bool = False
    """Whether the images gave it; else it is a prediction."""
    level_from_camera: Array | None = None
    """A pose whose tilt and height do not drift, if the building's structure gives one."""

    @staticmethod
    def predicted(step: Step) -> "CameraStep":
        return CameraStep(step.last_from_now, step.covariance, step.by_odometry)


@dataclass(frozen=True)
class Pose(StageMessage):
    """Where the camera was, as known when its frame arrived."""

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
    is_guess: bool = False
    """Whether it rests on the user's initial pose, which the map has not confirmed yet."""
    step: CameraStep | None = None
    """None for a session's first frame."""


@dataclass(frozen=True)
class Lost(StageMessage):
    """In place of a `Pose`: the camera has not been found in the stored map."""

    own: Pose | None = None
    """In a run that is to extend the map, the pose in that run's own frame."""
    reason: str = ""
    """Why the last pose in the map was given up; empty if there was none."""
    step: CameraStep | None = None
