"""Video files as recordings."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from plumbline_slam.geometry.camera import Camera
from plumbline_slam.io.calibration.camera_info import has_aspect
from plumbline_slam.io.calibration.file import given_camera
from plumbline_slam.io.settings import InputSettings
from plumbline_slam.io.source import Motion, NoCalibrationError, Source

if TYPE_CHECKING:
    from plumbline_slam.io.video.file import VideoFile

VIDEO_SUFFIXES = (".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm")


def is_video(path: Path) -> bool:
    """Whether `path` is a file that is named as a video."""
    return path.suffix.lower() in VIDEO_SUFFIXES and path.is_file()


def open_video(path: Path, notes: list[str]) -> "VideoFile":
    from plumbline_slam.io.video.file import VideoFile

    return VideoFile(path, notes)


def read_video(path: Path, settings: InputSettings, calibration: Path | Camera | None) -> Source:
    """Read the video's stamps. Its frames are decoded as they are played."""
    notes: list[str] = []
    losses: list[str] = []
    video = open_video(path, losses)
    rectified = settings.image_geometry == "rectified"
    camera = given_camera(calibration or _calibration_beside(path, notes), rectified, notes)
    notes += losses
    motion = Motion(None, settings.base_from_camera)
    return Source(
        name=path.name,
        camera=camera,
        image_stamps=video.stamps,
        depth_stamps=(),
        shots=partial(video.shots, _quarter_turns(video, camera, notes)),
        motion_at=lambda _: motion,
        ground_truth=None,
        notes=notes,
    )


def _calibration_beside(path: Path, notes: list[str]) -> Path:
    file = path.with_name("camera.yaml")
    if not file.is_file():
        raise NoCalibrationError(
            f"{path} has no calibration: put a camera.yaml beside it, or pass a file with --calib"
        )
    notes.append(f"using the calibration beside the video: {file}")
    return file


def _quarter_turns(video: "VideoFile", camera: Camera, notes: list[str]) -> int:
    """Quarter turns that make the frames upright; zero if the calibration fits only as stored."""
    turns, (width, height) = video.quarter_turns, video.size
    if turns % 2 and has_aspect(camera, width, height) and not has_aspect(camera, height, width):
        notes.append("the video is left on its side, as the calibration describes it")
        return 0
    if turns:
        notes.append(f"the video is turned {90 * turns} degrees clockwise, as its metadata asks")
    return turns
