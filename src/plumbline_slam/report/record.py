"""What a run hands to its report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry.trajectory import NS_PER_SECOND, Trajectory, TrajectoryError
from plumbline_slam.map.slam_map import Map
from plumbline_slam.report.packing import finite_rows

GAP_PERIODS = 1.5
"""An interval between poses of more than this many median periods means a frame with no pose."""


@dataclass(frozen=True)
class Sample:
    """A frame to show."""

    stamp: int
    photo: str
    """From `photo_uri`, with the structure already drawn on it."""
    is_lost: bool = False
    """Whether the camera was not yet localised in the stored map."""


@dataclass(frozen=True)
class RunRecord:
    """Everything that the report shows."""

    name: str
    summary: Mapping[str, Any]
    """The content of `summary.json`."""
    trajectory: Trajectory
    """The optical frame in `map`."""
    states: Array
    """A `TrackingState` value per pose."""
    position_sigmas: Array
    """Metres per pose: the standard deviation of the position in its least certain direction."""
    map: Map
    error: TrajectoryError | None
    """None without ground truth."""
    samples: Sequence[Sample]
    notes: Sequence[str]
    settings: Mapping[str, Any]
    """Flat, with dotted keys."""

    def __post_init__(self) -> None:
        if not len(self.trajectory) == len(self.states) == len(self.position_sigmas):
            raise InputError(
                f"the run has {len(self.trajectory)} poses, {len(self.states)} states and "
                f"{len(self.position_sigmas)} position sigmas; give one of each per pose"
            )

    def seconds(self, stamps: Array | int) -> Array:
        """Stamps as seconds since the first pose, or else since the first sample."""
        if len(self.trajectory):
            start = int(self.trajectory.stamps[0])
        else:
            start = min((sample.stamp for sample in self.samples), default=0)
        return (np.asarray(stamps, dtype=np.int64) - start) / NS_PER_SECOND

    @property
    def frames_without_pose(self) -> int:
        return max(int(self.summary.get("frames", 0)) - len(self.trajectory), 0)

    @property
    def resumes(self) -> Array:
        """A mask of the poses that follow frames with no pose. The path to them is unknown."""
        intervals = np.diff(self.trajectory.stamps, prepend=self.trajectory.stamps[:1])
        if not self.frames_without_pose or len(intervals) < 2:
            return np.zeros(len(intervals), bool)
        return np.asarray(intervals > GAP_PERIODS * np.median(intervals[1:]))

    @property
    def duration(self) -> float:
        """Seconds from the first pose to the last."""
        return float(self.seconds(self.trajectory.stamps[-1])) if len(self.trajectory) else 0.0

    @property
    def distance(self) -> float:
        """Metres travelled, without the steps across frames that have no pose."""
        finite = finite_rows(self.trajectory.positions)
        steps = np.linalg.norm(np.diff(self.trajectory.positions[finite], axis=0), axis=1)
        return float(steps[~self.resumes[finite][1:]].sum())
