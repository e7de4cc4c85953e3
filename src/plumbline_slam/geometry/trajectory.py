"""Stamped poses, and their error against a reference."""

from dataclasses import dataclass

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3

EARLIEST = -(2**62)
"""A stamp before any frame's."""
NS_PER_SECOND = 1_000_000_000
TRUTH_MAX_GAP = NS_PER_SECOND // 4
"""Ground truth is not interpolated across a longer gap, in nanoseconds."""
MIN_COMPARED_POSES = 3
"""Fewer poses do not determine an alignment."""


@dataclass(frozen=True)
class Trajectory:
    """Poses in time order."""

    stamps: Array
    """N integer nanoseconds, rising."""
    poses: Array
    """Nx4x4 transforms from the moving frame to the fixed one."""

    def __len__(self) -> int:
        return len(self.stamps)

    @property
    def positions(self) -> Array:
        return self.poses[:, :3, 3]

    def at(self, stamp: int, max_gap: int) -> Array | None:
        """The interpolated pose, or None outside the span or in a gap longer than `max_gap`."""
        after = int(np.searchsorted(self.stamps, stamp))
        if after < len(self) and self.stamps[after] == stamp:
            return self.poses[after]
        if after in (0, len(self)):
            return None
        gap = self.stamps[after] - self.stamps[after - 1]
        if gap > max_gap:
            return None
        start = self.poses[after - 1]
        step = se3.to_vector(se3.invert(start) @ self.poses[after])
        return start @ se3.from_vector(step * ((stamp - self.stamps[after - 1]) / gap))


@dataclass(frozen=True)
class TrajectoryError:
    """An estimate against the truth, at the estimate's stamps that the truth covers."""

    truth: Trajectory
    """The truth, moved rigidly into the estimate's frame."""
    position: Array
    """Metres, per pose."""
    rotation: Array
    """Radians, per pose, after the one rotation that best aligns the orientations."""

    @property
    def ate(self) -> float:
        """Absolute trajectory error: the root mean square of `position`."""
        return float(np.sqrt(np.mean(self.position**2)))


def compare(estimate: Trajectory, truth: Trajectory) -> TrajectoryError | None:
    """The error after rigid alignment with no scale, or None if the two hardly overlap in time."""
    matches = [truth.at(stamp, TRUTH_MAX_GAP) for stamp in estimate.stamps]
    covered = np.array([match is not None for match in matches], dtype=bool)
    if covered.sum() < MIN_COMPARED_POSES:
        return None
    true = np.array([match for match in matches if match is not None])
    estimated = estimate.poses[covered]
    aligned = se3.fit_rigid(true[:, :3, 3], estimated[:, :3, 3]) @ true
    # A short or straight path leaves the fit of positions free to spin, so orientations get
    # their own.
    offsets = estimated[:, :3, :3] @ true[:, :3, :3].transpose(0, 2, 1)
    return TrajectoryError(
        truth=Trajectory(estimate.stamps[covered], aligned),
        position=np.linalg.norm(aligned[:, :3, 3] - estimated[:, :3, 3], axis=1),
        rotation=se3.rotation_angle(se3.nearest_rotation(offsets.sum(axis=0)).T @ offsets),
    )
