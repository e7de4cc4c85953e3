"""From sensor_msgs/CameraInfo, of ROS 1 or ROS 2, to the camera that took the published images."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from plumbline_slam.errors import InputError
from plumbline_slam.geometry.camera import Camera

MODEL_ALIASES = {"": "plumb_bob", "radtan": "plumb_bob", "fisheye": "equidistant"}
"""Other names that drivers give to the ROS lens models."""
ASPECT_TOLERANCE = 0.005
"""The share by which two aspects may differ: enough for sizes that were rounded to pixels."""


def camera_from_info(message: Any, rectified: bool = False) -> Camera:
    """The camera of the raw images, or of the `rectified` ones, after cropping and binning."""
    # ROS 1 spells these fields in capitals.
    k, d, p = (getattr(message, name) for name in ("kdp" if hasattr(message, "k") else "KDP"))
    size = int(message.width), int(message.height)
    camera = camera_from_matrices(size, k, d, message.distortion_model, p if rectified else ())
    roi = message.roi
    if roi.width and roi.height:
        camera = replace(
            camera,
            width=int(roi.width),
            height=int(roi.height),
            cx=camera.cx - roi.x_offset,
            cy=camera.cy - roi.y_offset,
        )
    across, down = max(int(message.binning_x), 1), max(int(message.binning_y), 1)
    if across == down == 1:
        return camera
    return camera.resized(camera.width // across, camera.height // down, 1 / across, 1 / down)


def camera_from_matrices(
    size: tuple[int, int],
    k: Sequence[float],
    d: Sequence[float],
    model: str,
    p: Sequence[float] = (),
) -> Camera:
    """The camera of row-major K (3x3) and D; or, given P (3x4), that of the rectified images."""
    if len(p) and p[0]:
        return Camera(*size, float(p[0]), float(p[5]), float(p[2]), float(p[6]))
    intrinsics = float(k[0]), float(k[4]), float(k[2]), float(k[5])
    if len(p) or not any(d):
        return Camera(*size, *intrinsics)
    model = model.strip().lower()
    model, terms = MODEL_ALIASES.get(model, model), tuple(d)
    # Drivers pad D with zeros, or cut it short, whatever the model that they name.
    if model == "equidistant" and not any(terms[4:]):
        terms = terms[:4]
    elif model in ("plumb_bob", "rational_polynomial"):
        model = "rational_polynomial" if any(terms[5:]) else "plumb_bob"
        terms = terms if any(terms[5:]) else terms[:5]
    return Camera(*size, *intrinsics, terms, model)


def has_aspect(camera: Camera, width: int, height: int) -> bool:
    """Whether images of this size may be the camera's, resized."""
    return abs(camera.height * width / (camera.width * height) - 1) <= ASPECT_TOLERANCE


def fitted(camera: Camera, width: int, height: int) -> Camera:
    """`camera` for its images resized to this size, which must have the same aspect."""
    if (camera.width, camera.height) == (width, height):
        return camera
    if not has_aspect(camera, width, height):
        raise InputError(
            f"the calibration is for {camera.width}x{camera.height} images, but these are "
            f"{width}x{height}, another aspect; pass a calibration for this size with --calib"
        )
    return camera.resized(width, height, width / camera.width, height / camera.height)
