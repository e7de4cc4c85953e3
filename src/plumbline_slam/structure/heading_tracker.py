"""A vehicle's heading, by odometry and the vanishing points of the building's Manhattan frames."""

from typing import NamedTuple

from plumbline_slam.geometry.se2 import Pose2
from plumbline_slam.sensors.wheel_odometry import WheelOdometry
from plumbline_slam.structure.heading_filter import HeadingFilter
from plumbline_slam.structure.level_frames import SeenFrames
from plumbline_slam.structure.level_lines import Attitude, LevelLines, fit_attitude
from plumbline_slam.structure.manhattan_frames import ManhattanFrames
from plumbline_slam.structure.turn_slips import MAX_SLIP, Slip, TurnSlips


class Orientation(NamedTuple):
    fit: Attitude
    turn_sigma: float
    """Of the step that led here, by odometry, in radians."""
    slip: Slip | None


class HeadingTracker:
    def __init__(self, odometry: WheelOdometry) -> None:
        self.filter, self.frames = HeadingFilter(odometry), ManhattanFrames()
        self.slips = TurnSlips(self.frames)

    def update(
        self, keyframe: int, step: Pose2, lines: LevelLines, seen: SeenFrames
    ) -> Orientation:
        """Predict by a raw odometry step, and correct by one image (Lee et al., Sec. III-B)."""
        heading = self.filter
        turn_sigma = heading.predict(step)
        if (slip := self.slips.judge(keyframe, seen, heading.yaw, heading.sigma)) is not None:
            heading.jump(slip.turn)
        axes = self.frames.axes_for(seen, heading.yaw, heading.sigma)
        fit = fit_attitude(lines, axes, *heading.prior())
        heading.update(fit)
        return Orientation(fit, turn_sigma, slip)

    def watch_frames(self, seen: SeenFrames, x: float, y: float, support: float) -> float:
        """Start a frame for a steady new direction (Lee et al., Sec. III-A), from this position.

        A direction near a frame is that frame after a slip; then returns the heading's correction.
        """
        azimuth = self.frames.observe(seen, (x, y, self.filter.yaw), support)
        if azimuth is not None and abs(turn := self.frames.offset(azimuth)) < MAX_SLIP:
            self.filter.jump(turn)
            return turn
        if azimuth is not None:
            self.frames.add(azimuth)
        return 0.0
