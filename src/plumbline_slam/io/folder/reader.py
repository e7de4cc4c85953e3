"""Folders of colour and depth: listed as TUM's are, in a known layout, or plain images."""

import heapq
import math
from array import array
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files.reading import MEGABYTE, read_bytes
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.geometry.trajectory import NS_PER_SECOND, Trajectory
from plumbline_slam.io.folder import published
from plumbline_slam.io.folder.calibrations import FolderCameras, folder_cameras
from plumbline_slam.io.folder.depth_files import Decode, depth_decoder
from plumbline_slam.io.folder.image_lists import Listed, read_associations, read_image_list
from plumbline_slam.io.folder.layouts import LISTS, Contents, folder_contents
from plumbline_slam.io.folder.patterns import FolderIndex
from plumbline_slam.io.folder.series import read_series, reference_poses
from plumbline_slam.io.pixels import (
    DamagedImageError,
    as_depth,
    as_image,
    decode_file,
    stream_units,
)
from plumbline_slam.io.settings import InputSettings
from plumbline_slam.io.source import ODOMETRY_MAX_GAP, Motion, Shot, Source, span_of
from plumbline_slam.io.stamps import in_sequence
from plumbline_slam.io.trajectory_file import read_trajectory

MIN_LEVEL_VIEW = 0.1
"""Minimum horizontal component of the unit view direction for it to give the base's heading."""
MAX_IMAGE_FILE_BYTES = 512 * MEGABYTE
"""The largest image that a frame may have, uncompressed with four channels of 16 bits."""


class _Listing:
    """One stream's files. As columns, those of a long recording take half the memory."""

    def __init__(self, rows: Sequence[Listed] = ()) -> None:
        self.stamps = array("q", (row.stamp for row in rows))
        self.names = [row.name for row in rows]


def is_dataset_folder(path: Path) -> bool:
    """Whether `path` is a folder that lists its images, or has depth."""
    contents = folder_contents(path)
    return contents is not None and (contents.layout is LISTS or bool(contents.depth))


def lists_images(path: Path) -> bool:
    return any(_file(path, name).is_file() for name in ("rgb.txt", "associations.txt"))


def read_folder(
    contents: Contents, settings: InputSettings, calibration: Path | Camera | None
) -> Source:
    """Read the folder's text files. Images are opened only when they are played."""
    notes: list[str] = []
    folder, layout = contents.root, contents.layout
    contents = contents if settings.use_depth else contents._replace(depth=[])
    series = None if layout is LISTS else read_series(contents, settings.frame_rate, notes)
    images, depths = map(_Listing, series[:2] if series else _listed_images(folder, notes))
    if is_icl := layout is LISTS and _is_icl(folder, images):
        notes.append(f"ICL-NUIM: frame numbers are played at {published.ICL_FRAME_RATE} Hz")
        for listing in (images, depths):
            listing.stamps = array("q", map(published.icl_stamp, listing.stamps))
    cameras = folder_cameras(contents, settings, calibration, is_icl, notes)
    units = settings.depth_units_per_metre, cameras.depth_units or layout.depth_units
    stored = depth_decoder(contents, depths.names[0]) if depths.names else decode_file
    stored_shots = partial(_file_shots, folder, depths, True, stored)

    def colour_shots() -> Iterator[Shot]:
        if series and series.video:
            return series.video()
        return _file_shots(folder, images, False, lambda data: as_image(decode_file(data)))

    if depths.names and settings.use_depth and not isinstance(calibration, Camera):
        _note_depth_format(contents, settings, cameras, notes)

    def in_metres(data: bytes) -> Array:
        return as_depth(layout.unpack_depth(stored(data)), *units)

    def stamp_of(shot: Shot) -> int:
        return (depths if shot.is_depth else images).stamps[shot.position]

    def shots() -> Iterator[Shot]:
        return heapq.merge(
            colour_shots(), _file_shots(folder, depths, True, in_metres), key=stamp_of
        )

    odometry = _odometry(folder, settings, notes)
    truth = _icl_truth(folder, notes) if is_icl else folder_ground_truth(folder, notes)
    return Source(
        name=contents.given.resolve().name,
        camera=cameras.colour,
        image_stamps=images.stamps,
        depth_stamps=depths.stamps,
        shots=shots,
        motion_at=partial(_motion_at, odometry, settings),
        ground_truth=truth or (series and reference_poses(contents, series, notes)) or None,
        notes=notes,
        depth_units=lambda: stream_units((shot.load for shot in stored_shots()), *units),
        registration=partial(cameras.registration, notes=notes),
        spans={"odometry": span_of(odometry)} if odometry else {},
        unused=_unlisted_depth(contents) if settings.use_depth and not depths.names else {},
    )


def folder_ground_truth(folder: Path, notes: list[str]) -> Trajectory | None:
    """The poses in the folder's groundtruth.txt, if there are any."""
    path = _file(folder, "groundtruth.txt")
    return (read_trajectory(path, notes) or None) if path.is_file() else None


def _file(folder: Path, name: str) -> Path:
    return FolderIndex().find(folder, name)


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


def _note_depth_format(
    contents: Contents, settings: InputSettings, cameras: FolderCameras, notes: list[str]
) -> None:
    layout = contents.layout
    if layout is not LISTS:
        colour, depth = (
            each[0].relative_to(contents.root) for each in (contents.colour, contents.depth)
        )
        notes.append(
            f"the folder is read as {layout.name}: colour like {colour}, depth like {depth}"
        )
    units = cameras.depth_units or layout.depth_units
    if not settings.depth_units_per_metre and (layout is not LISTS or units != layout.depth_units):
        reason = "the calibration file says" if cameras.depth_units else "is usual in such a folder"
        notes.append(
            f"integer depth is read at {units:g} units per metre, as {reason}; "
            "input.depth_units_per_metre changes that"
        )


def _unlisted_depth(contents: Contents) -> dict[str, str]:
    if contents.layout is LISTS and contents.listing.files(contents.root, "depth/.*"):
        return {"depth": "no depth.txt lists the images in depth/; add one"}
    return {}


def _file_shots(folder: Path, listing: _Listing, is_depth: bool, decode: Decode) -> Iterator[Shot]:
    find = partial(FolderIndex().find, folder)
    # A wrong stamp would hold its whole stream back in the merge.
    for position in array("q", in_sequence(listing.stamps)):
        yield Shot(is_depth, position, partial(_load, find, listing.names[position], decode))


def _load(find: Callable[[str], Path], name: str, decode: Decode) -> Array:
    path = find(name)
    try:
        data = read_bytes(path, MAX_IMAGE_FILE_BYTES)
    except InputError as error:
        raise DamagedImageError(str(error)) from error
    try:
        return decode(data)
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
