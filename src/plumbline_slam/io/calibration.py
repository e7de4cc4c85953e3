"""Calibration files. A further format is a reader in `_READERS`."""

import difflib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from plumbline_slam.errors import InputError
from plumbline_slam.files import read_text, read_yaml, replacing
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.io.camera_info import camera_from_matrices

ROS_YAML = "ROS camera_calibration YAML"
MISSPELLING_LIKENESS = 0.8
"""How alike two keys must be, from 0 to 1, for one to pass as a misspelling of the other."""
_SIGNATURES = {
    "OpenCV XML": r"<opencv_storage>",
    "ORB-SLAM settings": r"^Camera1?\.fx\s*:",
    "OpenCV YAML": r"^%YAML:|!!opencv-matrix",
    "Kalibr camchain": r"^cam0\s*:",
    "ROS camera_calibration INI": r"^\[image\]",
    "Open3D JSON": r'"intrinsic_matrix"',
    "RealSense JSON": r'"ppx"',
}
"""Text that gives a format away. A file with none of these is read as `ROS_YAML`."""


class Calibration(NamedTuple):
    """What a calibration file says."""

    format: str
    camera: Camera
    notes: list[str]
    """One-line things to tell the user: what was assumed, or left unused."""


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
    return found.camera


def describe_calibration(path: Path, *, rectified: bool = False) -> Calibration:
    """The file's format, which its content tells, with its camera."""
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path} is empty; it should hold {ROS_YAML}")
    matches = (name for name, mark in _SIGNATURES.items() if re.search(mark, text, re.MULTILINE))
    kind = next(matches, ROS_YAML)
    if kind not in _READERS:
        raise InputError(f"{path} is in the {kind} format, which is not read; use {ROS_YAML}")
    return Calibration(kind, _READERS[kind](path, rectified), [])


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


def _read_ros_yaml(path: Path, rectified: bool) -> Camera:
    content = read_yaml(path)
    try:
        size = _pixels(content, "image_width"), _pixels(content, "image_height")
        k = _numbers(content, "camera_matrix", 9)
        if any(k[index] for index in (3, 6, 7)):
            raise InputError("'camera_matrix' must read fx, 0, cx, 0, fy, cy, 0, 0, 1")
        d = _numbers(content, "distortion_coefficients")
        p = _numbers(content, "projection_matrix", 12) if rectified else []
        # Old files name no model, but a misspelt key must not turn a fisheye into plumb_bob.
        is_named = _nearest_key(content, "distortion_model")
        model = _value(content, "distortion_model") if is_named else ""
        return camera_from_matrices(size, k, d, str(model or ""), p)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _nearest_key(content: dict[str, Any], key: str) -> str:
    """The key of `content` that is `key` or a misspelling of it, or an empty one."""
    names = {str(name).lower(): str(name) for name in content}
    close = difflib.get_close_matches(key, list(names), n=1, cutoff=MISSPELLING_LIKENESS)
    return names[close[0]] if close else ""


def _value(content: dict[str, Any], key: str) -> Any:
    if key in content:
        return content[key]
    close = _nearest_key(content, key)
    hint = f"is '{close}' a misspelling of it?" if close else f"{ROS_YAML} has it"
    raise InputError(f"the key '{key}' is missing; {hint}")


def _pixels(content: dict[str, Any], key: str) -> int:
    value = _value(content, key)
    if not re.fullmatch(r"\d+(\.0*)?", str(value).strip()):
        raise InputError(f"'{key}' is {value!r}, and must be a whole number of pixels")
    return int(float(value))


def _numbers(content: dict[str, Any], key: str, count: int | None = None) -> list[float]:
    value = _value(content, key)
    data = value.get("data") if isinstance(value, dict) else value
    wanted = f"'{key}' must have a `data` list of {f'{count} ' if count else ''}numbers"
    if not isinstance(data, list) or count not in (None, len(data)):
        raise InputError(wanted)
    try:
        return [float(str(number)) for number in data]
    except ValueError as error:
        raise InputError(wanted) from error


_READERS: dict[str, Callable[[Path, bool], Camera]] = {ROS_YAML: _read_ros_yaml}
