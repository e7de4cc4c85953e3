"""Messages between the later stages of the mode. Frames are as in `vehicle.line_messages`."""

from dataclasses import dataclass, field

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.map.grid.ray_grid import Rays
from plumbline_slam.pipeline.messages import (
    KeyframeMessage,
    LocalMapMessage,
    LoopClosureMessage,
    LoopQueryMessage,
)
from plumbline_slam.sensors.wheel_odometry import OdometryCalibration


@dataclass(frozen=True)
class AxisLines:
    """The segments of one keyframe that follow an axis."""

    axes: Array
    """N; see `structure.level_lines`."""
    ends: Array
    normals: Array
    sigmas: Array
    """`ends`, `normals` and `sigmas` are as in `LevelLines`."""
    patches: Array


@dataclass(frozen=True)
class LineKeyframe(KeyframeMessage):
    id: int
    """Counts up from zero without gaps."""
    pose: Array
    """Tracking's estimate: the camera's x and y, and yaw, pitch and roll of the level frame."""
    has_heading: bool
    """Whether vanishing points gave that yaw."""
    step: Array
    """x, y and yaw in the previous keyframe's ground frame: odometry minus its yaw bias."""
    step_sigmas: Array
    """Metres and radians."""
    slip: float
    """Radians of rotation that the wheels missed, in this step or those since the last heading."""
    mistaken_since: int
    """If `slip` reverts an earlier slip, the first keyframe whose heading was wrong; else -1."""
    tilt: Array
    tilt_sigma: float
    """The mean pitch and roll of the level frame, and their sigma, in radians."""
    ground_from_camera: Array
    base: Array
    pixel: float
    """The angle of one pixel, in radians."""
    azimuths: Array
    """Azimuths of the Manhattan frames so far."""
    lines: AxisLines
    descriptor: Array
    rays: Rays


@dataclass(frozen=True)
class LineMap(LocalMapMessage):
    """Mapping's estimate of the newest keyframe."""

    id: int
    epoch: int
    pose: Array
    """x, y and yaw."""
    variance: float
    """Variance of x and of y, in m²."""
    azimuths: Array
    calibration: OdometryCalibration


@dataclass(frozen=True)
class KnownLines:
    """The landmarks that one keyframe saw, as in `graph.line_tables.LINE`."""

    axis: Array
    polarity: Array
    point: Array
    """With x and y relative to the keyframe's position."""
    span: Array
    covariance: Array
    patch: Array


@dataclass(frozen=True)
class LineLoopQuery(LoopQueryMessage):
    """A keyframe that is now in the map."""

    id: int
    epoch: int
    poses: Array
    """Px5 poses as in `LineKeyframe`: those that have changed, then this keyframe's.

    Empty for a keyframe that mapping has pruned, which a new loop closer must skip.
    """
    height: float
    pixel: float
    variance: float
    """Variance of x and of y added by the step to this keyframe, in m²."""
    oldest_covisible: int
    """The earliest keyframe by which enough of this one's landmarks were mapped to locate it."""
    azimuths: Array
    lines: AxisLines
    descriptor: Array
    known_at: int
    known: KnownLines
    """Landmarks of the slightly earlier keyframe `known_at`, by now triangulated."""
    looped_to: int = -1
    """The keyframe with which a previous loop closer closed a loop here, or -1."""
    is_searched: bool = False
    """Whether a previous loop closer has already searched this keyframe."""
    repeats: Array = field(default_factory=lambda: np.empty((0, 2), np.int64))
    """Rx2 ids: each keyframe that mapping has just pruned, and the one that replaces it."""
    edges: Array = field(default_factory=lambda: np.empty((0, 2), np.int64))
    """Tx2 ids of an earlier and a later keyframe that the pruned keyframes had connected."""


@dataclass(frozen=True)
class LineLoopClosure(LoopClosureMessage):
    """A loop closure and the keyframe shifts that follow from it."""

    epoch: int
    """The epoch that this correction starts."""
    nodes: Array
    """The ids of the earlier and the later keyframe."""
    offset: Array
    sigma: float
    """x and y from the earlier to the later keyframe along the map's axes, and their sigma (m)."""
    shifts: Array
    """Nx2; empty if the map agrees with the loop already."""
    shifted: Array = field(default_factory=lambda: np.empty(0, np.int64))
    """The N keyframe ids for `shifts`: all unpruned keyframes up to the later one."""
