"""TUM and ICL-NUIM folders, and plain folders of images."""

import heapq
import math
from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.errors import InputError
from plumbline_slam.files.names import FileFinder
from plumbline_slam.files.reading import MEGABYTE, read_bytes
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.geometry.trajectory import NS_PER_SECOND, Trajectory
from plumbline_slam.io import published
from plumbline_slam.io.calibration import describe_calibration
from plumbline_slam.io.image_lists import Listed, read_associations, read_image_list
from plumbline_slam.io.image_names import stamped_images
from plumbline_slam.io.pixels import (
    DamagedImageError,
    as_depth,
    as_image,
    decode_file,
    stream_units,
)
from plumbline_slam.io.settings import InputSettings
from plumbline_slam.io.source import ODOMETRY_MAX_GAP, Motion, NoCalibrationError, Shot, Source
from plumbline_slam.io.stamps import in_sequence
from plumbline_slam.io.trajectory_file import read_trajectory

DEPTH_UNITS_PER_METRE = 5000.0
"""The scale of depth files in both datasets."""
MIN_LEVEL_VIEW = 0.1
"""A viewing direction with a shorter horizontal part is too steep to give the base's heading."""
MAX_IMAGE_FILE_BYTES = 512 * MEGABYTE
"""The largest image that a frame may have, uncompressed with four channels of 16 bits."""
SIZE_TRIES = 10
"""So many images are tried for their size, if the calibration gives none."""


class _Listing:
    """One stream's files. As columns, those of a long recording take half the memory."""

    def __init__(self, rows: Sequence[Listed] = ()) -> None:
        self.stamps = array("q", (row.stamp for row in rows))
        self.names = [row.name for row in rows]


def is_dataset_folder(path: Path) -> bool:
    """Whether `path` is a folder that lists its images."""
    return any(_file(path, name).is_file() for name in ("rgb.txt", "associations.txt"))


def read_folder(folder: Path, settings: InputSettings, calibration: Path | Camera | None) -> Source:
    """Read the folder's text files. Images are opened only when they are played."""
    notes: list[str] = []
    name = folder.resolve().name
    if is_dataset_folder(folder):
        images, depths = map(_Listing, _listed_images(folder, notes))
        is_icl = _is_icl(folder, images)
    else:
        images = _Listing(stamped_images(folder, settings.frame_rate, notes))
        depths, is_icl = _Listing(), False
    if is_icl:
        notes.append(f"ICL-NUIM: frame numbers are played at {published.ICL_FRAME_RATE} Hz")
        for listing in (images, depths):
            listing.stamps = array("q", map(published.icl_stamp, listing.stamps))
    camera, units = _calibration(folder, settings, calibration, images, is_icl, notes)
    if (
        depths.names
        and settings.use_depth
        and not settings.depth_units_per_metre
        and units != DEPTH_UNITS_PER_METRE
    ):
        notes.append(
            f"integer depth is read at {units:g} units per metre, as the calibration file says; "
            "input.depth_units_per_metre changes that"
        )
    to_metres = partial(
        as_depth, units_per_metre=settings.depth_units_per_metre, integer_default=units
    )
    return Source(
        name=name,
        camera=camera,
        image_stamps=images.stamps,
        depth_stamps=depths.stamps,
        shots=partial(_shots, folder, images, depths, to_metres),
        motion_at=partial(_motion_at, _odometry(folder, settings, notes), settings),
        ground_truth=_icl_truth(folder, notes) if is_icl else folder_ground_truth(folder, notes),
        notes=notes,
        depth_units=partial(_depth_units, folder, depths, settings.depth_units_per_metre, units),
    )


def folder_ground_truth(folder: Path, notes: list[str]) -> Trajectory | None:
    """The poses in the folder's groundtruth.txt, if there are any."""
    path = _file(folder, "groundtruth.txt")
    return (read_trajectory(path, notes) or None) if path.is_file() else None


def _file(folder: Path, name: str) -> Path:
    return FileFinder(folder).find(name)


def _listed_images(folder: Path, notes: list[str]) -> tuple[list[Listed], list[Listed]]:
    rgb, depth, both = (
        _file(folder, name) for name in ("rgb.txt", "depth.txt", "associations.txt")
    )
    if both.is_file() and not (rgb.is_file() and depth.is_file()):
        listing, (images, depths) = both, read_associations(both, notes)
    else:
        listing, images = rgb, read_image_list(rgb, notes)
        depths = read_image_list(depth, notes) if depth.is_file() else []
    if not images:
        raise InputError(f"the recording is empty: {listing} lists no images")
    return images, depths


def _is_icl(folder: Path, images: _Listing) -> bool:
    """ICL-NUIM stamps each image with the number in its file's name."""
    is_numbered = all(
        stamp % NS_PER_SECOND == 0 and Path(name).stem == str(stamp // NS_PER_SECOND)
        for stamp, name in zip(images.stamps, images.names, strict=True)
    )
    return is_numbered and (
        any(folder.glob("*.gt.freiburg")) or not _file(folder, "rgb.txt").exists()
    )


def _icl_truth(folder: Path, notes: list[str]) -> Trajectory | None:
    paths = sorted(folder.glob("[!.]*.gt.freiburg"))
    if not paths:
        return folder_ground_truth(folder, notes)
    notes.append(f"ICL-NUIM: the ground truth is {paths[0].name}, mirrored in y")
    return published.icl_ground_truth(read_trajectory(paths[0], notes)) or None


def _calibration(
    folder: Path,
    settings: InputSettings,
    calibration: Path | Camera | None,
    images: _Listing,
    is_icl: bool,
    notes: list[str],
) -> tuple[Camera, float]:
    """The camera, and the units per metre of integer depth."""
    if isinstance(calibration, Camera):
        return calibration, DEPTH_UNITS_PER_METRE
    path = calibration or _file(folder, "camera.yaml")
    if calibration is None and not path.exists():
        return _published_camera(folder, is_icl, notes), DEPTH_UNITS_PER_METRE
    found = describe_calibration(
        path,
        rectified=settings.image_geometry == "rectified",
        image_size=partial(_image_size, folder, images),
    )
    notes.extend(found.notes)
    return found.camera, found.depth_units_per_metre or DEPTH_UNITS_PER_METRE


def _image_size(folder: Path, images: _Listing) -> tuple[int, int] | None:
    for shot in islice(_shots(folder, images, _Listing(), as_image), SIZE_TRIES):
        with suppress(InputError):
            height, width = shot.load().shape[:2]
            return width, height
    return None


def _depth_units(folder: Path, depths: _Listing, named: float, integer_default: float) -> float:
    stored = (shot.load for shot in _shots(folder, _Listing(), depths, np.asarray))
    return stream_units(stored, named, integer_default)


def _published_camera(folder: Path, is_icl: bool, notes: list[str]) -> Camera:
    if is_icl:
        notes.append("no calibration file: using ICL-NUIM's published intrinsics")
        return published.ICL_CAMERA
    camera = published.tum_camera(f"{folder.name} {folder.resolve().name}", notes)
    if camera is None:
        raise NoCalibrationError(
            f"{folder} has no calibration: put a camera.yaml in it, or pass a file with --calib"
        )
    return camera


def _shots(
    folder: Path, images: _Listing, depths: _Listing, to_metres: Callable[[Array], Array]
) -> Iterator[Shot]:
    files = FileFinder(folder)

    def stream(
        listing: _Listing, is_depth: bool, convert: Callable[[Array], Array]
    ) -> Iterator[tuple[int, Shot]]:
        # A wrong stamp would hold its whole stream back in the merge.
        for position in array("q", in_sequence(listing.stamps)):
            load = partial(_load, files, listing.names[position], convert)
            yield listing.stamps[position], Shot(is_depth, position, load)

    streams = stream(images, False, as_image), stream(depths, True, to_metres)
    return (shot for _, shot in heapq.merge(*streams, key=lambda entry: entry[0]))


def _load(files: FileFinder, name: str, convert: Callable[[Array], Array]) -> Array:
    path = files.find(name)
    try:
        data = read_bytes(path, MAX_IMAGE_FILE_BYTES)
    except InputError as error:
        raise DamagedImageError(str(error)) from error
    try:
        return convert(decode_file(data))
    except InputError as error:
        raise type(error)(f"{path}: {error}") from error


def _odometry(folder: Path, settings: InputSettings, notes: list[str]) -> Trajectory | None:
    path = _file(folder, "odometry.txt")
    return read_trajectory(path, notes) if settings.use_odometry and path.is_file() else None


def _motion_at(odometry: Trajectory | None, settings: InputSettings, stamp: int) -> Motion:
    odometry_stamp = stamp + settings.odometry_shift
    odom_from_camera = odometry.at(odometry_stamp, ODOMETRY_MAX_GAP) if odometry else None
    base_from_camera = settings.base_from_camera
    if odom_from_camera is None:
        return Motion(None, base_from_camera)
    if base_from_camera is not None:
        return Motion(odom_from_camera @ se3.invert(base_from_camera), base_from_camera)
    odom_from_base = _base_under(odom_from_camera)
    return Motion(odom_from_base, se3.invert(odom_from_base) @ odom_from_camera)


def _base_under(odom_from_camera: Array) -> Array:
    """A level frame on the floor under the camera, whose x is the way that the camera faces."""
    _, image_down, view, position = odom_from_camera[:3].T
    ahead = view if math.hypot(*view[:2]) > MIN_LEVEL_VIEW else image_down * np.sign(view[2])
    heading = math.atan2(ahead[1], ahead[0])
    return se3.from_vector(np.array([*position[:2], 0.0, 0.0, 0.0, heading]))
