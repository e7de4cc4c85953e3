"""The calibration that comes with a folder's images."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files.reading import read_text
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.io.calibration.camera_info import fitted
from plumbline_slam.io.calibration.file import (
    Calibration,
    DepthCamera,
    describe_calibration,
    relative_pose,
)
from plumbline_slam.io.calibration.image_sizes import Size, have_one_aspect
from plumbline_slam.io.folder import published
from plumbline_slam.io.folder.layouts import LISTS, Contents
from plumbline_slam.io.registration import Registration, registration_of
from plumbline_slam.io.ros_messages.topic_names import is_registered
from plumbline_slam.io.settings import InputSettings
from plumbline_slam.io.source import NoCalibrationError
from plumbline_slam.io.text_table import number_rows

OWN_NAME = r"camera\.yaml"


class FolderCameras(NamedTuple):
    colour: Camera
    depth_units: float = 0.0
    """Depth units per metre, if a calibration file states them; else zero."""
    own: Calibration | None = None
    """The folder's own calibration, even if overridden: the depth was registered with it."""

    def registration(self, size: Size, camera: Camera, notes: list[str]) -> Registration | None:
        """The registration for depth of `size`. Uncalibrated depth shares the colour's view."""
        colour_size = camera.width, camera.height
        if self.own and self.own.depth:
            colour, (depth, colour_from_depth) = self.own.camera, self.own.depth
            how = "by its own calibration"
        elif have_one_aspect(size, colour_size):
            colour = depth = camera
            colour_from_depth, how = np.eye(4), "as seen through the same lens"
        else:
            return None
        found = registration_of(size, depth, fitted(colour, *colour_size), colour_from_depth)
        if found:
            notes.append(
                f"the {size[0]}x{size[1]} depth is registered to the "
                f"{colour_size[0]}x{colour_size[1]} colour {how}"
            )
        return found


def folder_cameras(
    contents: Contents,
    settings: InputSettings,
    given: Path | Camera | None,
    is_icl: bool,
    notes: list[str],
) -> FolderCameras:
    """By the `given` calibration, else by the folder's own, else as the data set's makers say."""
    if isinstance(given, Camera):
        return FolderCameras(given)
    rectified = settings.image_geometry == "rectified"
    own = None
    try:
        own = _own_calibration(contents, rectified)
    except NoCalibrationError:
        # In a download of TUM's, a file that only sounds like a calibration is a stray.
        if not (given or (contents.layout is LISTS and _published(contents, is_icl, []))):
            raise
    except InputError:
        if not given:
            raise
    if used := describe_calibration(given, rectified=rectified) if given else own:
        notes.extend(used.notes)
        units = used.depth_units_per_metre or (own.depth_units_per_metre if own else 0.0)
        return FolderCameras(used.camera, units, used if used.depth else own)
    if camera := _published(contents, is_icl, notes):
        return FolderCameras(camera)
    raise NoCalibrationError(
        f"{contents.root} has no calibration: put a camera.yaml in it, or pass a file with --calib"
    )


def _published(contents: Contents, is_icl: bool, notes: list[str]) -> Camera | None:
    layout, folder = contents.layout, contents.root
    name, camera = ("ICL-NUIM", published.ICL_CAMERA) if is_icl else (layout.name, layout.camera)
    if camera is None:
        return published.tum_camera(f"{folder.name} {folder.resolve().name}", notes)
    notes.append(f"no calibration file: using {name}'s published intrinsics")
    return camera


def _own_calibration(contents: Contents, rectified: bool) -> Calibration | None:
    """`camera.yaml`, else what the layout has, with the depth camera if that has a file too."""
    root, index = contents.root, contents.listing
    for file, *_ in (each for top in (root, contents.given) for each in index.files(top, OWN_NAME)):
        return describe_calibration(file, rectified=rectified)
    faults: list[InputError] = []
    for pattern in contents.layout.calibrations:
        found: dict[Path, Calibration] = {}
        for file in (each for files in index.files(root, pattern) for each in _distinct(files)):
            try:
                found[file] = describe_calibration(file, rectified=rectified)
            except InputError as error:
                faults.append(error)
        colour = [file for file in found if not _is_of_depth(file)]
        # Use the depth camera's file if it is the only one, but never for a faulty colour file.
        if colour := colour or ([] if faults else list(found)):
            return _with_depth(contents, _chosen(colour, found), found)
    if faults:
        raise NoCalibrationError(f"{faults[0]}; or pass a calibration file with --calib")
    return None


def _distinct(files: list[Path]) -> list[Path]:
    """All the files; of a per-frame series only the middle one, when autofocus has settled."""
    is_series = len(files) > 2 and len({re.sub(r"\d+", "", file.name) for file in files}) == 1
    return [files[len(files) // 2]] if is_series else files


def _is_of_depth(file: Path) -> bool:
    return bool(re.search(r"depth|(?<![a-z])ir(?![a-z])", file.stem.lower()))


def _chosen(files: list[Path], found: dict[Path, Calibration]) -> Path:
    first, *others = [each for each in files if re.search("colo|rgb", each.name.lower())] or files
    intrinsics = found[first].camera.intrinsics
    for other in others:
        if not np.allclose(found[other].camera.intrinsics, intrinsics, rtol=0.01):
            raise NoCalibrationError(
                f"{first} and {other.name} are different calibrations; choose one with --calib"
            )
    return first


def _with_depth(contents: Contents, file: Path, found: dict[Path, Calibration]) -> Calibration:
    colour = found[file]
    colour = colour._replace(notes=[f"using the calibration in {file}", *colour.notes])
    depths = [each for each in found if each != file and _is_of_depth(each)]
    names = [str(each.relative_to(contents.root)) for each in contents.depth[:1]]
    if not depths or any(map(is_registered, names)):
        return colour
    poses = (_extrinsics(each) for each in (file, depths[0]))
    return colour._replace(depth=DepthCamera(found[depths[0]].camera, relative_pose(*poses)))


def _extrinsics(intrinsics: Path) -> list[float]:
    """ScanNet keeps `extrinsic_depth.txt` beside `intrinsic_depth.txt`."""
    file = intrinsics.with_name(intrinsics.name.replace("intrinsic", "extrinsic"))
    rows = number_rows(read_text(file)) if file != intrinsics and file.is_file() else []
    return [value for row in rows for value in row] if [*map(len, rows)] == [4] * 4 else []
