"""Opening a recording of any kind."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.io.bag.files import bag_files
from plumbline_slam.io.folder.layouts import Contents, folder_contents, recording_in
from plumbline_slam.io.folder.patterns import FolderIndex
from plumbline_slam.io.folder.reader import lists_images, read_folder
from plumbline_slam.io.mask_file import MaskFile
from plumbline_slam.io.playback import Recording
from plumbline_slam.io.settings import InputSettings
from plumbline_slam.io.source import Load, NoCalibrationError, Source
from plumbline_slam.io.video.reader import VIDEO_SUFFIXES, is_video, read_video

__all__ = ["InputSettings", "NoCalibrationError", "Recording", "open_images", "open_recording"]

_DEFAULTS = InputSettings()
_KINDS = (
    f"a ROS bag (.bag, .mcap, .db3, or their folder), a video ({', '.join(VIDEO_SUFFIXES)}), "
    "or a folder: of images, of colour and depth series, or with rgb.txt or associations.txt"
)
ARCHIVE_SUFFIXES = (".zip", ".r3d", ".tgz", ".gz", ".tar", ".sens")
"""Downloads, and the containers of Record3D and ScanNet."""
UNUSED_CAMERA = Camera(1, 1, 1.0, 1.0, 0.0, 0.0)
"""Keeps a reader from looking for a calibration."""


def open_recording(
    path: Path | str,
    settings: InputSettings = _DEFAULTS,
    *,
    calibration: Path | str | None = None,
    start: float = 0.0,
    duration: float | None = None,
) -> Recording:
    """Check a bag, a video or a folder, and make it ready to play.

    `calibration` takes the place of the recording's own. `start` and `duration` are seconds, and
    count from the first frame. Whatever cannot be played raises `InputError`; for want of a
    calibration, that is a `NoCalibrationError`.
    """
    if not (math.isfinite(start) and start >= 0):
        raise InputError(f"--start is {start:g}, and must be zero or more seconds")
    if duration is not None and not duration > 0:
        raise InputError(f"--duration is {duration:g}, and must be more than zero seconds")
    mask = MaskFile(settings.mask) if settings.mask else None
    source = _source(Path(path), settings, None if calibration is None else Path(calibration))
    if not settings.use_depth:
        source = replace(source, depth_stamps=())
    return Recording(source, settings.max_depth_gap, start, duration, mask)


def open_images(path: Path, settings: InputSettings) -> tuple[int, Iterator[Load]]:
    """How many images a recording has, and each of them undecoded. No calibration is needed."""
    source = _source(path, settings, UNUSED_CAMERA)
    return len(source.image_stamps), (shot.load for shot in source.shots() if not shot.is_depth)


def read_files(
    path: Path, settings: InputSettings, calibration: Path | Camera | None
) -> Source | None:
    """A video or a folder, unless `path` is neither."""
    if is_video(path):
        if whole := _recording_around(path):
            return read_folder(whole, settings, calibration)
        return read_video(path, settings, calibration)
    if (contents := folder_contents(path)) is None:
        return None
    source = read_folder(contents, settings, calibration)
    if settings.use_depth and not source.depth_stamps and (whole := _recording_around(path)):
        source.unused["depth"] = f"it lies beside this folder; give {whole.root}"
    return source


def _recording_around(path: Path) -> Contents | None:
    """The recording with depth whose colour is this video or folder, if there is one."""
    whole = recording_in(path.absolute().parent, FolderIndex(), needs_depth=True)
    is_part = whole and whole.depth and path.absolute() in (whole.colour[0], whole.colour[0].parent)
    return whole if is_part else None


def _source(path: Path, settings: InputSettings, calibration: Path | Camera | None) -> Source:
    try:
        return _read(path, settings, calibration)
    except OSError as error:
        raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from error


def _read(path: Path, settings: InputSettings, calibration: Path | Camera | None) -> Source:
    if not path.exists():
        raise InputError(f"{path} does not exist; give {_KINDS}")
    if not lists_images(path) and (files := bag_files(path)):
        # `rosbags` and its types are slow to load, and other recordings do not need them.
        from plumbline_slam.io.bag.reader import read_bag

        return read_bag(path, files, settings, calibration)
    if source := read_files(path, settings, calibration):
        return source
    if path.suffix.lower() in ARCHIVE_SUFFIXES:
        raise InputError(f"{path} is an archive; unpack or export it, and give the folder")
    if path.is_dir() and not any(path.iterdir()):
        raise InputError(f"{path} is an empty folder; give {_KINDS}")
    raise InputError(f"{path} is not a recording that can be read; give {_KINDS}")
