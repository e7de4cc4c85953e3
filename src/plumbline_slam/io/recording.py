"""Opening a recording of any kind."""

import math
from dataclasses import replace
from pathlib import Path

from plumbline_slam.errors import InputError
from plumbline_slam.io.bag_files import bag_files
from plumbline_slam.io.bag_reader import read_bag
from plumbline_slam.io.folder_reader import is_dataset_folder, read_folder
from plumbline_slam.io.playback import Recording
from plumbline_slam.io.settings import InputSettings
from plumbline_slam.io.source import Source

__all__ = ["InputSettings", "Recording", "open_recording"]

_DEFAULTS = InputSettings()
_KINDS = (
    "a ROS bag (.bag, .mcap, .db3, or their folder), a TUM folder (with rgb.txt) "
    "or an ICL-NUIM folder (with associations.txt)"
)


def open_recording(
    path: Path | str,
    settings: InputSettings = _DEFAULTS,
    *,
    calibration: Path | None = None,
    start: float = 0.0,
    duration: float | None = None,
) -> Recording:
    """Check a bag or a dataset folder, and make it ready to play.

    `calibration` takes the place of the recording's own. `start` and `duration` are seconds, and
    count from the first frame. Whatever cannot be played raises `InputError`.
    """
    if not (math.isfinite(start) and start >= 0):
        raise InputError(f"--start is {start:g}, and must be zero or more seconds")
    if duration is not None and not duration > 0:
        raise InputError(f"--duration is {duration:g}, and must be more than zero seconds")
    try:
        source = _source(Path(path), settings, calibration)
    except OSError as error:
        raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from error
    if not settings.use_depth:
        source = replace(source, depth_stamps=())
    return Recording(source, settings.max_depth_gap, start, duration)


def _source(path: Path, settings: InputSettings, calibration: Path | None) -> Source:
    if not path.exists():
        raise InputError(f"{path} does not exist; give {_KINDS}")
    if is_dataset_folder(path):
        return read_folder(path, settings, calibration)
    if files := bag_files(path):
        return read_bag(path, files, settings, calibration)
    if path.is_dir() and not any(path.iterdir()):
        raise InputError(f"{path} is an empty folder; give {_KINDS}")
    raise InputError(f"{path} is not a recording that can be read; give {_KINDS}")
