"""Calibration files of any common tool, told apart by their content."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from plumbline_slam.errors import InputError
from plumbline_slam.files import read_text, replacing
from plumbline_slam.files.values import shown
from plumbline_slam.files.xml_text import parse_xml
from plumbline_slam.files.yaml_text import refuse_more, yaml_documents
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.io import calibration_formats as formats
from plumbline_slam.io.calibration_fields import Fields
from plumbline_slam.io.calibration_ini import is_ini, parse_ini
from plumbline_slam.io.camera_info import raw_camera, rectified_camera, windowed
from plumbline_slam.io.image_messages import DEPTH_UNITS_PER_METRE

FORMATS = (
    "camera_calibration's YAML or INI, a CameraInfo's text, OpenCV's YAML or XML, a Kalibr "
    "camchain, ORB-SLAM's settings, or Open3D's or RealSense's JSON"
)
CENTRED = 0.1
"""A calibration with no size fits images whose centre is within this share of their size from its
principal point. That parts 640x480 from 848x480."""
OFF_CENTRE = 0.2
"""A principal point that is further from the centre, as a share of the size, is worth a note."""

ImageSize = Callable[[], tuple[int, int] | None]
"""The images' width and height. It is called only for a file that gives none."""


class Calibration(NamedTuple):
    """What a calibration file says."""

    format: str
    camera: Camera
    notes: list[str]
    """One-line things to tell the user: what was assumed, or left unused."""
    depth_units_per_metre: float = 0.0
    """Of integer depth; zero if the file does not say."""


def given_camera(
    calibration: Path | Camera,
    rectified: bool,
    notes: list[str] | None = None,
    image_size: ImageSize | None = None,
) -> Camera:
    """The camera itself, or that of its file."""
    if isinstance(calibration, Camera):
        return calibration
    return read_calibration(calibration, rectified=rectified, notes=notes, image_size=image_size)


def read_calibration(
    path: Path,
    *,
    rectified: bool = False,
    notes: list[str] | None = None,
    image_size: ImageSize | None = None,
) -> Camera:
    """The camera of the raw images, or of the `rectified` ones. Adds the file's `notes`."""
    found = describe_calibration(path, rectified=rectified, image_size=image_size)
    if notes is not None:
        notes.extend(found.notes)
        if found.depth_units_per_metre not in (0, DEPTH_UNITS_PER_METRE):
            notes.append(
                f"{path.name}: its depth scale is not applied here; if it holds for these images, "
                f"set input.depth_units_per_metre={found.depth_units_per_metre:g}"
            )
    return found.camera


def describe_calibration(
    path: Path, *, rectified: bool = False, image_size: ImageSize | None = None
) -> Calibration:
    """The file's format, which its content tells, with its camera."""
    notes: list[str] = []
    name, reader, fields = _opened(path, notes)
    try:
        stated = reader(fields, rectified, notes)
        camera = _camera(stated, rectified, image_size, notes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    notes = [f"{path.name}: {note}" for note in notes]
    return Calibration(name, camera, notes, stated.depth_units_per_metre)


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


def _opened(path: Path, notes: list[str]) -> tuple[str, formats.Reader, Fields]:
    text, source = read_text(path), str(path)
    if not text.strip():
        raise InputError(f"{path} is empty; it should hold {FORMATS}")
    if is_ini(text):
        first, *others = parse_ini(text, source)
        if others:
            notes.append(formats.first_of_several("the first"))
        return formats.ROS_INI, formats.read_ini_camera, Fields(first)
    start = text.lstrip()[0]
    documents = iter([parse_xml(text, source)]) if start == "<" else yaml_documents(text, source)
    content = next(documents, None)
    try:
        name, reader, fields = _recognised(content if isinstance(content, dict) else {}, notes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    # An echo of a topic repeats its message, and Ctrl-C may have cut the last one short.
    if name != formats.CAMERA_INFO:
        refuse_more(documents, source)
    if name == formats.OPENCV:
        name += {"<": " XML", "{": " JSON"}.get(start, " YAML")
    return name, reader, fields


def _recognised(content: dict[str, Any], notes: list[str]) -> tuple[str, formats.Reader, Fields]:
    """The camera at the top of the file; or the only one, or the colour one, a level down."""
    if found := formats.recognise(fields := Fields(content)):
        return *found, fields
    sections = {key: Fields(value) for key, value in content.items() if isinstance(value, dict)}
    cameras = {key: each for key in sections if (each := formats.recognise(sections[key]))}
    if not cameras:
        raise InputError(f"no calibration of a known format is in it; give {FORMATS}")
    colour = [key for key in cameras if any(word in key.lower() for word in ("colo", "rgb"))]
    chosen, *rivals = colour or cameras
    if rivals:
        raise InputError(
            f"it holds several cameras, {shown(list(cameras))}; put one in a file of its own"
        )
    if len(cameras) > 1:
        notes.append(formats.first_of_several(shown(chosen)))
    # What all the cameras share, such as the depth's scale, stands beside them.
    shared = {key: value for key, value in content.items() if key not in sections}
    return *cameras[chosen], Fields(shared | content[chosen])


def _camera(
    stated: formats.Stated, rectified: bool, image_size: ImageSize | None, notes: list[str]
) -> Camera:
    size, k = stated.size or _assumed_size(stated, image_size, notes), list(stated.k)
    if k[4] < 0 < k[0] and not any(stated.d):
        notes.append("its fy is negative, as ICL-NUIM's is for a y that points up; it is negated")
        k[4] = -k[4]
    if rectified:
        camera = rectified_camera(size, k, stated.d, stated.r, stated.p, notes)
    else:
        camera = raw_camera(size, k, stated.d, stated.model, notes)
    if _off_centre(camera.cx, camera.cy, size) > OFF_CENTRE:
        notes.append(
            f"its principal point ({camera.cx:g}, {camera.cy:g}) is far from the centre of a "
            f"{size[0]}x{size[1]} image; was it calibrated at that size?"
        )
    return windowed(camera, stated.window)


def _assumed_size(
    stated: formats.Stated, image_size: ImageSize | None, notes: list[str]
) -> tuple[int, int]:
    size, (cx, cy) = image_size() if image_size else None, stated.k[2:6:3]
    if size is not None and _off_centre(cx, cy, size) <= CENTRED:
        notes.append(f"it gives no image size, and is taken to be for {size[0]}x{size[1]}")
        return size
    misfit = f", and its principal point is off the centre of {size[0]}x{size[1]}" if size else ""
    raise InputError(
        f"it gives no image size{misfit}; add the size at which it was made, as "
        + " and ".join(stated.size_keys)
    )


def _off_centre(cx: float, cy: float, size: tuple[int, int]) -> float:
    return max(abs(cx / size[0] - 0.5), abs(cy / size[1] - 0.5))
