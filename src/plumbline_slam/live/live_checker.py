"""`plumbline inspect`'s checks on a live run, with their remedies as ROS parameters."""

import scipy.interpolate  # noqa: F401  The checks would load it mid-run, and hold up the poses.

from plumbline_slam.diagnosis.checker import Checker
from plumbline_slam.diagnosis.findings import Finding
from plumbline_slam.io.ros_messages.images import DEPTH_UNITS_PER_METRE, source_encoding
from plumbline_slam.io.settings import InputSettings
from plumbline_slam.live.frame_decoder import RawDepth
from plumbline_slam.sensors.frame import Frame


class LiveChecker:
    def __init__(self, settings: InputSettings) -> None:
        self._named_units = settings.depth_units_per_metre
        units = self._named_units or DEPTH_UNITS_PER_METRE
        self._checker = Checker(units, settings.odometry_delay, is_brief=True)

    @property
    def is_done(self) -> bool:
        return self._checker.is_done

    def warnings(self, frame: Frame, depth: RawDepth | None) -> list[str]:
        """New faults, each reported once. `depth` is the raw source of the frame's depth."""
        if depth is not None and not self._named_units:
            is_float = source_encoding(depth.message) in ("32fc1", "64fc1")
            self._checker.depth_units = 1.0 if is_float else DEPTH_UNITS_PER_METRE
        return [_advice(finding) for finding in self._checker.add(frame)]


def _advice(finding: Finding) -> str:
    cure = " and ".join(f"{name} to {value}" for name, value in finding.cure.items())
    return f"{finding.text} Set the parameter {cure}" if cure else finding.text
