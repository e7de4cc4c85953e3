"""What the stages tell each other with one camera on a wheeled robot.

The ground frame lies on the floor under the camera, with z up and the robot's heading. The level
frame is the same, moved up to the camera, but only as level as odometry and the mounting say.
"""

from dataclasses import dataclass, field

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.geometry.trajectory import EARLIEST
from plumbline_slam.maps.ray_grid import Rays
from plumbline_slam.structure.level_frames import SeenFrames
from plumbline_slam.structure.level_lines import LevelLines
from plumbline_slam.structure.local_frame import Directions


@dataclass(frozen=True)
class Sight:
    """What an image shows."""

    camera: Camera
    image: Array
    """Grey, undistorted and perhaps reduced; `camera` is its own."""
    segments: Array
    """Nx2x2 end points, in its pixels."""
    lines: LevelLines
    patches: Array
    gist: Array
    frames: SeenFrames
    directions: Directions
    rays: Rays
    """Since the last sight: of the range sensors, or else of the floor's boundary."""


@dataclass(frozen=True)
class LineStructure:
    """One frame. Only one that was taken, since the robot had moved enough, has a sight."""

    stamp: int
    odometry: Array
    """x, y and yaw of the ground frame."""
    has_odometry: bool
    """If not, that is the last that was heard."""
    ground_from_camera: Array
    base: Array
    """x and y of the robot's centre in the ground frame."""
    sight: Sight | None
    broken_at: int = EARLIEST
    """The stamp from which the odometry has been unbroken."""


@dataclass(frozen=True)
class AxisLines:
    """The segments of one keyframe that follow an axis."""

    axes: Array
    """N; see `structure.level_lines`."""
    ends: Array
    normals: Array
    sigmas: Array
    """These three as in `LevelLines`."""
    patches: Array


@dataclass(frozen=True)
class LineKeyframe:
    stamp: int
    id: int
    """Counts up from zero without gaps."""
    pose: Array
    """Tracking's estimate: the camera's x and y, and yaw, pitch and roll of the level frame."""
    has_heading: bool
    """Whether vanishing points gave that yaw."""
    step: Array
    """x, y and yaw in the ground frame before: odometry without its turning bias."""
    step_sigmas: Array
    """Metres and radians."""
    slip: float
    """A turn that the wheels missed, in this step or in those with no heading before it."""
    mistaken_since: int
    """If that takes back an earlier slip, the first keyframe whose heading was wrong; or -1."""
    tilt: Array
    tilt_sigma: float
    """The usual pitch and roll of the level frame, and their shake."""
    ground_from_camera: Array
    base: Array
    pixel: float
    """Radians."""
    azimuths: Array
    """Of the Manhattan frames so far."""
    lines: AxisLines
    gist: Array
    rays: Rays


@dataclass(frozen=True)
class LineMap:
    """What mapping has made of the newest keyframe."""

    stamp: int
    id: int
    epoch: int
    pose: Array
    """x, y and yaw."""
    variance: float
    """Of x and of y."""
    azimuths: Array
    scale: float
    slant: float
    """The odometry's steps are to be stretched by the first, and turned by the second."""


@dataclass(frozen=True)
class KnownLines:
    """The landmarks that one keyframe saw, as in `graph.line_tables.LINE`."""

    axis: Array
    polarity: Array
    point: Array
    """With x and y counted from the keyframe's."""
    span: Array
    covariance: Array
    patch: Array


@dataclass(frozen=True)
class LinePlace:
    """A keyframe that is now in the map."""

    stamp: int
    id: int
    epoch: int
    poses: Array
    """Px5, as in a keyframe: its own last, and before it those that have changed.

    It is empty for a keyframe that mapping has let go, which a new loop closer is to pass over."""
    height: float
    pixel: float
    variance: float
    """What the step to it added to the doubt about x and about y."""
    tied_to: int
    """The earliest keyframe by which enough of its landmarks were known to place it."""
    azimuths: Array
    lines: AxisLines
    gist: Array
    known_at: int
    known: KnownLines
    """Of the keyframe `known_at`, a little earlier, whose lines have had time to be placed."""
    looped_to: int = -1
    """The keyframe with which an earlier loop closer joined it."""
    is_searched: bool = False
    """Whether an earlier loop closer has dealt with it."""
    repeats: Array = field(default_factory=lambda: np.empty((0, 2), np.int64))
    """Rx2 ids: each keyframe that mapping has just let go, and the one that stands for it."""
    ties: Array = field(default_factory=lambda: np.empty((0, 2), np.int64))
    """Tx2 ids of an earlier and a later keyframe that those had held together."""


@dataclass(frozen=True)
class LineCorrection:
    """A closed loop, and what follows from it."""

    stamp: int
    epoch: int
    """The epoch that this correction starts."""
    nodes: Array
    """The ids of the earlier and the later keyframe."""
    offset: Array
    sigma: float
    """x and y from the one to the other, along the map's axes."""
    shifts: Array
    """Nx2; empty if the map agrees with the loop already."""
    shifted: Array = field(default_factory=lambda: np.empty(0, np.int64))
    """The N ids of the keyframes that those are for: all up to the later that were not let go."""


LineMessage = LineStructure | LineKeyframe | LineMap | LinePlace | LineCorrection
