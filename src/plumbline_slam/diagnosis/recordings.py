"""The checker for a recording, shared by `run` and `inspect`."""

from pathlib import Path

from plumbline_slam.diagnosis.checker import Checker
from plumbline_slam.io.bag.files import bag_files
from plumbline_slam.io.recording import InputSettings, Recording


def checker_for(
    path: Path, recording: Recording, settings: InputSettings, *, is_brief: bool = True
) -> Checker:
    return Checker(
        recording.depth_units(),
        settings.odometry_delay,
        is_camera_odometry=recording.has_odometry and not bag_files(path),
        is_brief=is_brief,
    )
