"""Video files as recordings."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import cv2

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.io.calibration.camera_info import has_aspect
from plumbline_slam.io.calibration.file import given_camera
from plumbline_slam.io.pixels import DamagedImageError
from plumbline_slam.io.settings import InputSettings
from plumbline_slam.io.source import Motion, NoCalibrationError, Shot, Source
from plumbline_slam.io.video.file import VideoFile

VIDEO_SUFFIXES = (".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm")
MAX_SHORTFALL = NS_PER_SECOND
"""Nanoseconds by which the frames may end before the stated duration, which may be the audio's."""


def is_video(path: Path) -> bool:
    """Whether `path` is a file that is named as a video."""
    return path.suffix.lower() in VIDEO_SUFFIXES and path.is_file()


def read_video(path: Path, settings: InputSettings, calibration: Path | Camera | None) -> Source:
    """Read the video's stamps. Its frames are decoded as they are played."""
    notes: list[str] = []
    video = VideoFile(path)
    rectified = settings.image_geometry == "rectified"
    camera = given_camera(calibration or _calibration_beside(path, notes), rectified, notes)
    stamps = frame_stamps(video, notes)
    motion = Motion(None, settings.base_from_camera)
    return Source(
        name=path.name,
        camera=camera,
        image_stamps=stamps,
        depth_stamps=(),
        shots=partial(video_shots, video, stamps, _quarter_turns(video, camera, notes)),
        motion_at=lambda _: motion,
        ground_truth=None,
        notes=notes,
    )


def frame_stamps(video: VideoFile, notes: list[str]) -> list[int]:
    """The stamps of the video's frames. Raises `InputError` if none can be decoded."""
    stamps = video.stamps()
    if not stamps:
        raise InputError(
            f"no frame of {video.path} can be decoded: it is damaged, or this OpenCV lacks its "
            "codec; convert it to H.264"
        )
    if (end := max(stamps) + video.period) < video.duration - MAX_SHORTFALL:
        notes.append(
            f"the video may be cut short: its frames end after {end / NS_PER_SECOND:.1f} of "
            f"{video.duration / NS_PER_SECOND:.1f} s"
        )
    return stamps


def _calibration_beside(path: Path, notes: list[str]) -> Path:
    file = path.with_name("camera.yaml")
    if not file.is_file():
        raise NoCalibrationError(
            f"{path} has no calibration: put a camera.yaml beside it, or pass a file with --calib"
        )
    notes.append(f"using the calibration beside the video: {file}")
    return file


def _quarter_turns(video: VideoFile, camera: Camera, notes: list[str]) -> int:
    """Quarter turns that make the frames upright; zero if the calibration fits only as stored."""
    turns, (width, height) = video.quarter_turns, video.size
    if turns % 2 and has_aspect(camera, width, height) and not has_aspect(camera, height, width):
        notes.append("the video is left on its side, as the calibration describes it")
        return 0
    if turns:
        notes.append(f"the video is turned {90 * turns} degrees clockwise, as its metadata asks")
    return turns


def video_shots(video: VideoFile, stamps: list[int], quarter_turns: int) -> Iterator[Shot]:
    """One shot for every stamp, so that frames which the decoder drops are counted."""
    positions = {stamp: position for position, stamp in reversed(list(enumerate(stamps)))}
    due = 0
    for stamp, pixels in video.frames():
        position = positions.get(stamp, -1)
        if position >= due:
            yield from (Shot(False, lost, _lost) for lost in range(due, position))
            yield Shot(False, position, partial(_turned, pixels, quarter_turns))
            due = position + 1
    yield from (Shot(False, lost, _lost) for lost in range(due, len(stamps)))


def _turned(pixels: Array, quarter_turns: int) -> Array:
    if not quarter_turns:
        return pixels
    codes = (cv2.ROTATE_90_CLOCKWISE, cv2.ROTATE_180, cv2.ROTATE_90_COUNTERCLOCKWISE)
    return cv2.rotate(pixels, codes[quarter_turns - 1])


def _lost() -> Array:
    raise DamagedImageError("a frame of the video cannot be decoded")
