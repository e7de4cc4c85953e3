"""Keeping tracking's odometry continuous when the structure node alone starts again."""

from dataclasses import replace

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2, se3
from plumbline_slam.live.packets import Capture
from plumbline_slam.sensors.frame import Frame


class OdometryHandover:
    """Structure removes odometry resets; tracking keeps their sum for a restarted structure."""

    def __init__(self) -> None:
        self._correction: Array | None = None

    def continued(
        self, frame: Frame, capture: Capture, inherited: tuple[float, ...]
    ) -> tuple[Frame, Capture]:
        """`inherited` is the `odometry_offset` in tracking's heartbeat."""
        steady, published = frame.odom_from_base, capture.footing.odom_from_base
        if steady is None or published is None:
            return frame, capture
        offset = se2.on_floor(steady) @ se3.invert(se2.on_floor(published))
        if self._correction is None:
            x, y, yaw = inherited or se2.flattened(offset)
            self._correction = se2.lifted((x, y, yaw)) @ se3.invert(offset)
        return (
            replace(frame, odom_from_base=self._correction @ steady),
            replace(capture, odometry_offset=se2.flattened(self._correction @ offset)),
        )
