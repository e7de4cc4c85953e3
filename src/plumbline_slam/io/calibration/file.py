"""Calibration files of any common tool, told apart by their content."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files import read_text, replacing
from plumbline_slam.core.files.documents import parse_xml, refuse_more, yaml_documents
from plumbline_slam.core.files.reading import MAX_DOCUMENT_BYTES, read_bytes
from plumbline_slam.core.files.values import shown
from plumbline_slam.core.settings import entries
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.io.calibration import formats
from plumbline_slam.io.calibration.camera_info import depth_units_of
from plumbline_slam.io.calibration.fields import Keys, Stated
from plumbline_slam.io.calibration.formats import Format
from plumbline_slam.io.calibration.ini import is_ini, parse_ini
from plumbline_slam.io.calibration.plain import (
    is_assignments,
    is_plain,
    parse_assignments,
    parse_numbers,
    parse_plain,
)
from plumbline_slam.io.calibration.stated import StatedCamera
from plumbline_slam.io.pixels import decode_array
from plumbline_slam.io.ros_messages.images import DEPTH_UNITS_PER_METRE

FORMATS = (
    "camera_calibration's YAML or INI, a CameraInfo's text, OpenCV's YAML or XML, a Kalibr "
    "camchain, ORB-SLAM's or stella_vslam's settings, "
    "Open3D's or RealSense's JSON, or a plain camera matrix"
)


class DepthCamera(NamedTuple):
    camera: Camera
    colour_from_depth: Array


class Calibration(NamedTuple):
    """What a calibration file says."""

    format: str
    camera: Camera
    notes: list[str]
    """One-line things to tell the user: what was assumed, or left unused."""
    depth_units_per_metre: float = 0.0
    """Scale of integer depth; zero if the file does not say."""
    depth: DepthCamera | None = None


def given_camera(
    calibration: Path | Camera, rectified: bool, notes: list[str] | None = None
) -> Camera:
    """The camera itself, or that of its file."""
    if isinstance(calibration, Camera):
        return calibration
    return read_calibration(calibration, rectified=rectified, notes=notes)


def read_calibration(
    path: Path, *, rectified: bool = False, notes: list[str] | None = None
) -> Camera:
    """The camera of the raw images, or of the `rectified` ones. Adds the file's `notes`."""
    found = describe_calibration(path, rectified=rectified)
    if notes is not None:
        notes.extend(found.notes)
        if found.depth_units_per_metre not in (0, DEPTH_UNITS_PER_METRE):
            notes.append(
                f"{path.name}: its depth scale is not applied here; if it holds for these images, "
                f"set input.depth_units_per_metre={found.depth_units_per_metre:g}"
            )
    return found.camera


def describe_calibration(path: Path, *, rectified: bool = False) -> Calibration:
    """The file's format, which its content tells, with its camera."""
    notes: list[str] = []
    form, keys = _opened(path, rectified, notes)
    with _naming(path):
        camera, stated = _camera(keys, form, rectified, notes)
        depth = None
        if form.depth:
            depth_camera, of_depth = _camera(keys, form.depth, rectified, notes)
            depth = DepthCamera(depth_camera, relative_pose(stated.pose, of_depth.pose))
    notes = [f"{path.name}: {note}" for note in notes]
    return Calibration(form.name, camera, notes, depth_units_of(stated.depth_scale), depth)


def relative_pose(colour: Sequence[float], depth: Sequence[float]) -> Array:
    """`colour_from_depth` of two row-major 4x4 poses in one frame; if empty, the identity."""
    poses = [np.reshape(each, (4, 4)) if any(each) else np.eye(4) for each in (colour, depth)]
    return se3.invert(poses[0]) @ poses[1]


def write_calibration(path: Path, camera: Camera) -> None:
    """Write ROS camera_calibration YAML, whole or not at all."""
    with replacing(path) as scratch:
        scratch.write_text(calibration_text(camera), encoding="utf-8")


def calibration_text(camera: Camera) -> str:
    """The camera as ROS camera_calibration YAML."""
    fx, fy, cx, cy = camera.intrinsics
    distortion = list(camera.distortion) or [0.0] * 5
    content = {
        "image_width": int(camera.width),
        "image_height": int(camera.height),
        "camera_name": "camera",
        "camera_matrix": _matrix(3, [fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0]),
        "distortion_model": camera.model if camera.distortion else "plumb_bob",
        "distortion_coefficients": _matrix(1, distortion),
        "rectification_matrix": _matrix(3, [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]),
        "projection_matrix": _matrix(3, [fx, 0.0, cx, 0.0, 0.0, fy, cy, 0.0, 0.0, 0.0, 1.0, 0.0]),
    }
    return yaml.safe_dump(content, sort_keys=False, default_flow_style=None)


def _matrix(rows: int, data: list[float]) -> dict[str, Any]:
    return {"rows": rows, "cols": len(data) // rows, "data": data}


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _opened(path: Path, rectified: bool, notes: list[str]) -> tuple[Format, Keys]:
    recognised = partial(_recognised, rectified=rectified, notes=notes)
    if path.suffix.lower() == ".npy":
        data = read_bytes(path, MAX_DOCUMENT_BYTES)
        with _naming(path):
            return recognised(parse_numbers(decode_array(data).astype(float).ravel().tolist()))
    text, source = read_text(path), str(path)
    if not text.strip():
        raise InputError(f"{path} is empty; it should hold {FORMATS}")
    if is_ini(text):
        first, *others = parse_ini(text, source)
        if others:
            notes.append(_one_of_several("the first"))
        return formats.ROS_INI, Keys(first)
    with _naming(path):
        if is_assignments(text):
            return recognised(parse_assignments(text))
        if is_plain(text):
            return recognised(parse_plain(text))
    start = text.lstrip()[0]
    documents = iter([parse_xml(text, source)]) if start == "<" else yaml_documents(text, source)
    content = next(documents, None)
    with _naming(path):
        form, keys = recognised(content if isinstance(content, dict) else {})
    # An echo of a topic repeats its message, and Ctrl-C may have cut the last one short.
    if form is not formats.CAMERA_INFO:
        refuse_more(documents, source)
    if form is formats.OPENCV:
        form = replace(form, name=form.name + {"<": " XML", "{": " JSON"}.get(start, " YAML"))
    return form, keys


def _recognised(content: dict[str, Any], rectified: bool, notes: list[str]) -> tuple[Format, Keys]:
    """The camera at the top of the file; or the only one, or the colour one, a level down."""
    if Keys(content.get("Camera")).has("setup cols"):
        # stella_vslam's sections were once the first halves of dotted keys.
        content = dict(entries(content))
    if form := formats.recognise(keys := Keys(content), rectified):
        return form, keys
    forms = {key: formats.recognise(Keys(value), rectified) for key, value in content.items()}
    cameras = {key: form for key, form in forms.items() if form}
    if not cameras:
        raise InputError(f"no calibration of a known format is in it; give {FORMATS}")
    colour = [key for key in cameras if any(word in key.lower() for word in ("colo", "rgb"))]
    chosen, *rivals = colour or cameras
    if rivals:
        raise InputError(
            f"it holds several cameras, {shown(list(cameras))}; put one in a file of its own"
        )
    if len(cameras) > 1:
        notes.append(_one_of_several(shown(chosen)))
    # Keys common to all the cameras, such as the depth scale, are at the top level.
    shared = {key: value for key, value in content.items() if not isinstance(value, dict)}
    return cameras[chosen], Keys(shared | content[chosen])


def _camera(keys: Keys, form: Format, rectified: bool, notes: list[str]) -> tuple[Camera, Stated]:
    if form is formats.KALIBR_CHAIN:
        chain = formats.kalibr_cameras(keys)
        keys = Keys(keys.get(chain[0]))
        if len(chain) > 1:
            topic = f" ({shown(keys.get('rostopic'))})" if keys.has("rostopic") else ""
            notes.append(_one_of_several(chain[0] + topic))
    if keys.has(form.second_camera):
        notes.append(_one_of_several("the first, or left,"))
    if form.note:
        notes.append(form.note)
    stated = StatedCamera(keys, form, rectified)
    info, k = stated.info, stated.info.k
    if k[4] < 0 < k[0] and not any(info.d):
        notes.append("its fy is negative, as ICL-NUIM's is for a y that points up; it is negated")
        info = info._replace(k=[*k[:4], -k[4], *k[5:]])
    size_keys = (form.spellings.get(side, side).split()[0] for side in ("width", "height"))
    return info.camera(
        rectified, notes, " and ".join(size_keys), may_be_cropped=True
    ), stated.values


def _one_of_several(which: str) -> str:
    return f"of its several cameras, {which} is used; for another, put that in a file of its own"
