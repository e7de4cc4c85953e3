"""Where each kind of folder keeps its colour, its depth and its calibration."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.io.folder import published, sidecars
from plumbline_slam.io.folder.image_names import IMAGE_SUFFIXES
from plumbline_slam.io.folder.patterns import FolderIndex
from plumbline_slam.io.ros_messages.images import DEPTH_UNITS_PER_METRE
from plumbline_slam.io.ros_messages.topic_names import is_registered
from plumbline_slam.io.video.reader import VIDEO_SUFFIXES

MAX_NESTING, MAX_SUBFOLDERS = 2, 50
"""Maximum depth below the given folder to search for a recording, and folders per level."""
MAX_STRAYS = 2
"""A folder with more images of its own is the recording, whatever lies below it."""
DEPTH_SUFFIXES = (".npy", ".exr", ".png", ".tif", ".tiff", ".pgm")
"""Best first: a PNG beside an array is usually a picture of it."""

_IMAGE, _VIDEO = (
    f"(?:{'|'.join(map(re.escape, each))})" for each in (IMAGE_SUFFIXES, VIDEO_SUFFIXES)
)
_FRAME = rf".*\d.*{_IMAGE}"
_DEPTH_FRAME = r".*\d.*\.(?!txt|json|yaml|csv|xml)\w+"
_COLOUR = r"(?:(?:rgb|colou?r)(?:[-_ ]?(?:image|img|frame|raw))?s?|images?|imgs?)"
_DEPTH = r"(?!.*conf).*depth.*"
_NAMED_DEPTH = r"(?=.*(?:depth|(?<![a-z])d(?![a-z])))(?!.*conf)"
_NAMED_OTHER = r"(?!.*(?:depth|conf|mask|label|normal|seg|(?<![a-z])(?:d|ir)(?![a-z])))"
ANY_CALIBRATION = (
    r"(?!.*(?:extrinsic|pose|traj|self_calibration))"
    r"(?:.*(?:cam|calib|intrinsic).*|_?info|K|metadata|scene\d+_\d+)\.(?:txt|csv|json|ya?ml|xml|ini|npy)"
)


@dataclass(frozen=True)
class Layout:
    """Paths are `FolderIndex` patterns, from the recording's folder."""

    name: str
    colour: str
    """Images, or one video."""
    depth: str
    marker: str = ""
    """A file, or the folder's name, that tells this layout from others with the same series."""
    calibrations: tuple[str, ...] = (ANY_CALIBRATION, f"(?:calib|intrinsic).*/{ANY_CALIBRATION}")
    """Patterns of calibration files, in order of preference."""
    camera: Camera | None = None
    """Published intrinsics, for a download with no calibration."""
    depth_units: float = DEPTH_UNITS_PER_METRE
    unpack_depth: Callable[[Array], Array] = np.asarray
    name_unit: int = 0
    """Nanoseconds in a unit of the names' last number, if that is a time since the start."""
    times: sidecars.Times | None = None
    poses: sidecars.Poses = sidecars.matrix_files
    """Reader of the reference poses, which only the report uses."""


def _rotated_back(depth: Array) -> Array:
    """Undo SUN3D's circular shift of the 16 bits by three, which makes its depth look brighter."""
    return depth >> 3 | depth << 13


_HERE_OR_ABOVE = ANY_CALIBRATION, f"../{ANY_CALIBRATION}"
_TIMED = r"\d{7}-\d{12}"
LAYOUTS = (
    Layout(
        "Stray Scanner",
        r"rgb\.mp4",
        f"depth/{_DEPTH_FRAME}",
        marker=r"odometry\.csv",
        times=sidecars.stray_times,
        poses=sidecars.stray_poses,
    ),
    Layout(
        "3D Scanner App",
        r"frame_\d+\.jpg",
        r"depth_\d+\.png",
        marker=r"frame_\d+\.json",
        calibrations=(r"frame_\d+\.json",),
        times=sidecars.scanner_app_times,
        poses=sidecars.scanner_app_poses,
    ),
    Layout(
        "Record3D",
        r"rgbd?/\d+\.jpg",
        r"(?:rgbd|depth)/\d+\.(?:depth|exr|png)",
        marker=sidecars.RECORD3D_FILE,
        calibrations=(sidecars.RECORD3D_FILE,),
        times=sidecars.record3d_times,
        poses=sidecars.record3d_poses,
    ),
    Layout(
        "Polycam",
        f"images/{_FRAME}",
        f"depth/{_FRAME}",
        marker=r"cameras/\d+\.json",
        calibrations=(r"cameras/\d+\.json",),
    ),
    Layout(
        "ARKitScenes",
        f"lowres_wide/{_FRAME}",
        f"lowres_depth/{_FRAME}",
        calibrations=(r"lowres_wide_intrinsics/.*\.pincam",),
        poses=sidecars.arkit_poses,
    ),
    Layout(
        "ScanNet",
        f"color/{_FRAME}",
        f"depth/{_FRAME}",
        marker=r"intrinsic/intrinsic_color\.txt",
        calibrations=(r"intrinsic/intrinsic_(?:color|depth)\.txt",),
    ),
    Layout(
        "7-Scenes",
        r"frame-\d+\.color\.png",
        r"frame-\d+\.depth\.png",
        marker=r"seq-\d+",
        calibrations=_HERE_OR_ABOVE,
        camera=published.SEVEN_SCENES_CAMERA,
    ),
    Layout(
        "BundleFusion",
        rf"frame-\d+\.color{_IMAGE}",
        rf"frame-\d+\.depth{_IMAGE}",
        calibrations=_HERE_OR_ABOVE,
    ),
    Layout(
        "Replica",
        r"frame\d+\.jpg",
        r"depth\d+\.png",
        marker="results",
        calibrations=(*_HERE_OR_ABOVE, r"../../cam_params\.json"),
        camera=published.REPLICA_CAMERA,
        depth_units=published.REPLICA_DEPTH_UNITS,
        poses=partial(sidecars.matrix_rows, pattern=r"../traj\.txt"),
    ),
    Layout(
        "SUN3D",
        rf"image/{_TIMED}\.jpg",
        rf"depth/{_TIMED}\.png",
        unpack_depth=_rotated_back,
        name_unit=1000,
    ),
    Layout(
        "Redwood",
        rf"rgb/{_TIMED}\.jpg",
        rf"depth/{_TIMED}\.png",
        camera=published.PRIMESENSE_CAMERA,
        name_unit=1000,
    ),
    Layout(
        "TUM",
        rf"rgb/\d+\.\d+{_IMAGE}",
        r"depth/\d+\.\d+\.png",
        marker=r"groundtruth\.txt|depth\.txt|.*(?:freiburg|rgbd_bonn).*",
        depth_units=published.TUM_DEPTH_UNITS,
    ),
    Layout("EuRoC", f"cam0/data/{_FRAME}", "", calibrations=(r"cam0/sensor\.yaml",)),
    Layout(
        "colour and depth folders",
        f"{_COLOUR}/{_FRAME}",
        f"{_DEPTH}/{_DEPTH_FRAME}",
        poses=sidecars.any_matrices,
    ),
    Layout("a video and depth", rf"(?:{_COLOUR}|video){_VIDEO}", f"{_DEPTH}/{_DEPTH_FRAME}"),
    Layout("colour and depth side by side", _NAMED_OTHER + _FRAME, _NAMED_DEPTH + _DEPTH_FRAME),
    Layout("images and a depth folder", _FRAME, f"{_DEPTH}/{_DEPTH_FRAME}"),
    Layout("JPEG colour beside PNG depth", r"[\d.]+\.jpe?g", r"[\d.]+\.png"),
)
"""The first that fits is taken. Open3D's is `colour and depth folders`."""
IMAGES = Layout("images", f".*{_IMAGE}", "")
LISTS = Layout("lists", r"rgb\.txt|associations\.txt", "", depth_units=published.TUM_DEPTH_UNITS)
"""The layout of TUM, ICL-NUIM and ETH3D, in which text files list the images."""


class Contents(NamedTuple):
    """A recording's folder, and its files of each series in no order."""

    layout: Layout
    root: Path
    colour: list[Path]
    depth: list[Path]
    listing: FolderIndex
    given: Path
    """The folder that the user named: `root`, or one above it."""


def folder_contents(folder: Path) -> Contents | None:
    """The recording in `folder`, or the only one in the folders that a download wraps it in."""
    index = FolderIndex()
    own = _fitting(IMAGES, folder, index, needs_depth=False)
    is_wrapper = own is None or len(own.colour) <= MAX_STRAYS
    for needs_depth in (True, False) if is_wrapper else (True,):
        for level in range(MAX_NESTING + 1 if is_wrapper else 1):
            roots = index.folders(folder, ".*/" * level)[:MAX_SUBFOLDERS]
            found = [each for root in roots if (each := recording_in(root, index, needs_depth))]
            if len(found) > 1:
                names = ", ".join(str(each.root.relative_to(folder)) for each in found[:3])
                raise InputError(f"{folder} holds several recordings, such as {names}; give one")
            if found:
                return found[0]._replace(given=folder)
    return own


def recording_in(root: Path, index: FolderIndex, needs_depth: bool) -> Contents | None:
    """The recording whose own folder is `root`. One that lists its images need have no depth."""
    # With no depth, any folder of images would fit the layouts that have them side by side.
    layouts = (each for each in LAYOUTS if needs_depth or each.marker or "/" in each.colour)
    fits = (_fitting(layout, root, index, needs_depth) for layout in layouts)
    return _fitting(LISTS, root, index, False) or next(filter(None, fits), None)


def _fitting(layout: Layout, root: Path, index: FolderIndex, needs_depth: bool) -> Contents | None:
    marker = layout.marker
    if marker and not (index.files(root, marker) or re.fullmatch(marker, root.resolve().name)):
        return None
    colour, depth = (_best(index.files(root, each)) for each in (layout.colour, layout.depth))
    suffixes = {file.suffix.lower() for file in depth}
    if best := next((each for each in DEPTH_SUFFIXES if each in suffixes), ""):
        depth = [file for file in depth if file.suffix.lower() == best]
    if (
        colour
        and depth
        and colour[0].parent == depth[0].parent
        and not _are_partners(colour, depth)
    ):
        depth = []
    return (
        Contents(layout, root, colour, depth, index, root)
        if colour and (depth or not needs_depth)
        else None
    )


def _best(folders: list[list[Path]]) -> list[Path]:
    """Registered depth before other, and `depth` before `depth_preview`."""

    def rank(files: list[Path]) -> tuple[bool, int]:
        name = files[0].parent.name
        return not is_registered(name), len(name)

    return min(folders, key=rank, default=[])


def _are_partners(colour: list[Path], depth: list[Path]) -> bool:
    """Whether one folder holds two series, and not one with mixed files or strays."""
    stems = [{file.stem for file in files} for files in (colour, depth)]
    if all(re.fullmatch(r"[\d.]+", stem) for stem in stems[0] | stems[1]):
        return 2 * len(stems[0] & stems[1]) > min(map(len, stems))
    return len(depth) > min(MAX_STRAYS, len(colour) - 1)
