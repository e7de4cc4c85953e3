"""The checker for a recording, as `run` and `inspect` both use it."""

from pathlib import Path

from plumbline_slam.diagnosis.checker import Checker
from plumbline_slam.diagnosis.streams import depth_units
from plumbline_slam.io.bag_files import bag_files
from plumbline_slam.io.recording import InputSettings, Recording


def checker_for(path: Path, recording: Recording, settings: InputSettings) -> Checker:
    return Checker(
        depth_units(path, settings) if recording.has_depth else 1.0,
        settings.odometry_delay,
        is_camera_odometry=recording.has_odometry and not bag_files(path),
    )
