"""Writing frames as a TUM folder, and what all writers of recordings share."""

import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.io.calibration.file import write_calibration
from plumbline_slam.io.folder.published import TUM_DEPTH_UNITS
from plumbline_slam.io.stamps import format_stamp
from plumbline_slam.io.trajectory_file import write_trajectory
from plumbline_slam.sensors.frame import Frame


def write_folder(folder: Path, frames: Iterable[Frame], ground_truth: Trajectory) -> None:
    """Write a TUM folder with its calibration, ground truth and any odometry.

    `folder` must be new or empty, and stays so if writing fails.
    """
    with filling(folder) as scratch:
        stamps: dict[str, list[int]] = {"rgb": [], "depth": [], "odometry": []}
        odometry = []
        for frame in at_least_one(frames):
            if not stamps["rgb"]:
                write_calibration(scratch / "camera.yaml", frame.camera)
            _write_png(scratch / _image_name("rgb", frame.stamp), frame.image)
            stamps["rgb"].append(frame.stamp)
            if frame.depth is not None:
                depth = depth_in_units(frame.depth, TUM_DEPTH_UNITS)
                _write_png(scratch / _image_name("depth", frame.stamp), depth)
                stamps["depth"].append(frame.stamp)
            if frame.odom_from_camera is not None:
                odometry.append(frame.odom_from_camera)
                stamps["odometry"].append(frame.stamp)
        for kind in ("rgb", "depth"):
            _write_list(scratch, kind, stamps[kind])
        write_trajectory(scratch / "groundtruth.txt", ground_truth)
        if odometry:
            poses = Trajectory(np.array(stamps["odometry"]), np.array(odometry))
            write_trajectory(scratch / "odometry.txt", poses)


@contextmanager
def filling(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder whose content moves into the new or empty `folder` on success."""
    folder = Path(folder)
    try:
        is_new = not folder.exists()
        if not is_new and not folder.is_dir():
            raise InputError(f"{folder} is a file; give a new or empty folder")
        if not is_new and (entry := next(folder.iterdir(), None)):
            raise InputError(
                f"{folder} is not empty (it holds {entry.name}); give a new or empty folder"
            )
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix="partial-", dir=folder))
        try:
            yield scratch
            for entry in list(scratch.iterdir()):
                entry.rename(folder / entry.name)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
            if is_new:
                with suppress(OSError):  # It is not empty if all went well.
                    folder.rmdir()
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"cannot write to {folder}: {reason}; give another folder") from error


def at_least_one(frames: Iterable[Frame]) -> Iterator[Frame]:
    """Yield the frames, or raise `InputError` if there are none: the result would be unplayable."""
    remaining = iter(frames)
    first = next(remaining, None)
    if first is None:
        raise InputError("there are no frames to write; a recording needs at least one")
    yield first
    yield from remaining


def depth_in_units(depth: Array, units_per_metre: float) -> Array:
    """Depth as uint16. No reading, and one too far to be stored, become zero."""
    units = np.rint(depth * units_per_metre)
    return np.where((units > 0) & (units <= np.iinfo(np.uint16).max), units, 0).astype(np.uint16)


def _image_name(kind: str, stamp: int) -> str:
    return f"{kind}/{format_stamp(stamp)}.png"


def _write_png(path: Path, image: Array) -> None:
    # cv2.imwrite would not say why it failed.
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(cv2.imencode(".png", image)[1].tobytes())


def _write_list(folder: Path, kind: str, stamps: list[int]) -> None:
    if stamps:
        rows = "".join(f"{format_stamp(stamp)} {_image_name(kind, stamp)}\n" for stamp in stamps)
        (folder / f"{kind}.txt").write_text(f"# timestamp filename\n{rows}", encoding="utf-8")
