"""From sensor_msgs/CameraInfo, of ROS 1 or ROS 2, to the camera that took the published images."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files.values import shown
from plumbline_slam.geometry.camera import DISTORTION_TERMS, Camera
from plumbline_slam.io.calibration.image_sizes import (
    calibrated_size,
    have_one_aspect,
    is_gazebo_default,
    likely_size,
    with_true_size,
)
from plumbline_slam.sensors.frame_checks import check_image_size

MODEL_NAMES = {
    "plumb_bob": "|plumbbob|rationalpolynomial|opencv|radtan|radialtangential"
    # librealsense projects with these as with plumb_bob, but for a product of small terms.
    "|(modified|inverse)?brownconrady",
    "equidistant": "equidistant|equi|(opencv)?fisheye|kannalabrandt[48]?",
}
"""Patterns of what tools call the two families of lens models, as `plain_name` gives it."""
OTHER_PROJECTIONS = (
    "omni",
    "mei",
    "ftheta",
    "ucm",
    "eucm",
    "ds",
    "doublesphere",
    "equirectangular",
)
"""Models that are no pinhole even when all their coefficients are zero."""
FOCAL_RANGE = (0.02, 1000.0)
"""Plausible focal lengths, in image widths. A 360-degree fisheye has 0.16."""
MAX_CENTRE_OFFSET = 10.0
"""Maximum principal point coordinate, in image sizes. Cropping can put it outside the image."""
NOTED_SKEW, MAX_SKEW = 0.1, 2.0
"""Pixel shift at the image's edge from ignoring K's skew, above which it is noted and refused."""
NOTED_ROTATION = math.radians(0.5)
"""Rectification rotation (rad) above which a note is given. Less is within mounting error."""
MIN_DEPTH_UNITS = 100.0
"""Minimum depth units per metre. A smaller factor is meant for float depth, which needs none."""


@dataclass(frozen=True)
class UnsizedCamera(Camera):
    """A camera whose calibration gives no image size. The size is a guess until `fitted`."""

    size_cure: str = ""
    """How to state the size, for images that it does not fit."""


class Window(NamedTuple):
    """The part of the sensor that is read, in its own pixels, and how they are binned (REP 104)."""

    x_offset: int = 0
    y_offset: int = 0
    width: int = 0
    height: int = 0
    binning_x: int = 0
    binning_y: int = 0


class CameraInfo(NamedTuple):
    """A calibration in the message's terms. Matrices are row-major; omitted ones are empty."""

    size: tuple[int, int] | None
    k: Sequence[float]
    d: Sequence[float]
    model: str
    r: Sequence[float]
    p: Sequence[float]
    window: Window

    def camera(
        self, rectified: bool, notes: list[str], size_cure: str, may_be_cropped: bool = False
    ) -> Camera:
        """The camera of the raw images, or of the `rectified` ones, after cropping and binning."""
        size = self.size or likely_size(self.k[2], self.k[5])
        camera = (_rectified_camera if rectified else _raw_camera)(self, size, notes)
        if self.size is None:
            return UnsizedCamera(**vars(camera), size_cure=size_cure)
        return _windowed(with_true_size(camera, notes, may_be_cropped), self.window)


def camera_from_info(
    message: Any, rectified: bool = False, notes: list[str] | None = None
) -> Camera:
    """`CameraInfo.camera` of a message."""
    # ROS 1 spells these fields in capitals.
    k, d, r, p = (
        list(getattr(message, name, ())) for name in ("kdrp" if hasattr(message, "k") else "KDRP")
    )
    # Gazebo may fill in P alone.
    k = upper_left(p) if is_gazebo_default(k[0], k[2], k[5]) and any(p) else k
    size, roi = (int(message.width), int(message.height)), message.roi
    region = roi.x_offset, roi.y_offset, roi.width, roi.height
    window = Window(*map(int, (*region, message.binning_x, message.binning_y)))
    info = CameraInfo(size if any(size) else None, k, d, message.distortion_model, r, p, window)
    return info.camera(
        rectified, [] if notes is None else notes, "its CameraInfo's width and height"
    )


def upper_left(matrix: Sequence[float]) -> list[float]:
    """The 3x3 corner of a row-major matrix with four columns."""
    return [*matrix[0:3], *matrix[4:7], *matrix[8:11]]


def first_camera(messages: Iterable[Any], rectified: bool) -> Camera | None:
    """The camera of the first calibrated CameraInfo message."""
    for message in messages:
        with suppress(InputError):
            return camera_from_info(message, rectified)
    return None


def _raw_camera(info: CameraInfo, size: tuple[int, int], notes: list[str]) -> Camera:
    """The camera of K and D."""
    k, d, model = info.k, info.d, info.model
    camera, family = _pinhole(size, k, notes), lens_family(model)
    if (any(d) and family is None) or plain_name(model) in OTHER_PROJECTIONS:
        raise unknown_lens(model)
    if not any(d):
        if family == "equidistant":
            notes.append("the lens is named a fisheye but D is zero: as in ROS, it is a pinhole")
        return camera
    terms = [float(term) for term in d]
    # Drivers pad D with zeros, or cut it short, whatever the model that they name.
    used = max(place for place, term in enumerate(terms, start=1) if term)
    if family == "equidistant":
        counts = DISTORTION_TERMS[family]
    else:
        counts = (DISTORTION_TERMS["plumb_bob"][-1], *DISTORTION_TERMS["rational_polynomial"])
        family = "plumb_bob" if used <= counts[0] else "rational_polynomial"
    count = next((count for count in counts if count >= used), 0)
    # Three or six terms are k1, k2, k3... in some tools, where OpenCV has p1 and p2 between.
    if not count or (family != "equidistant" and used > 2 and len(terms) in (3, 6)):
        order = "k1 k2 k3 k4" if family == "equidistant" else "k1 k2 p1 p2 k3, then k4 k5 k6"
        raise InputError(
            f"the lens model {shown(model or family)} cannot have these {len(terms)} "
            f"coefficients; give them in OpenCV's order: {order}"
        )
    return replace(camera, distortion=(*terms, *[0.0] * count)[:count], model=family)


def _rectified_camera(info: CameraInfo, size: tuple[int, int], notes: list[str]) -> Camera:
    """The camera of P; or, where that is left out or zero, of K with no lens."""
    k, d, r, p = info.k, info.d, info.r, info.p
    if not (len(p) and p[0]):
        if any(d):
            notes.append(
                "the images are rectified, but the calibration has no projection matrix: they "
                "are taken to keep its camera matrix; input.image_geometry=raw applies its lens"
            )
        return _pinhole(size, k, notes)
    camera = _pinhole(size, upper_left(p), notes)
    if baseline := math.hypot(p[3] / camera.fx, p[7] / camera.fy):
        notes.append(
            f"this is a stereo pair's second camera, {baseline:.3f} m from the first: the poses "
            "are its own, so the mounting must be too"
        )
    if len(r) and any(r):
        turn = math.acos(min(1.0, max(-1.0, (r[0] + r[4] + r[8] - 1) / 2)))
        if turn > NOTED_ROTATION:
            notes.append(
                f"rectifying turned the view by {math.degrees(turn):.1f} degrees: the poses are "
                "those of the turned camera, so the mounting must be too"
            )
    return camera


def _windowed(camera: Camera, window: Window) -> Camera:
    """The camera of the cropped, then binned, images.

    Rectified images have the raw ones' window whatever `do_rectify` says: REP 104 would move it,
    but image_geometry, which makes them, does not.
    """
    width = window.width or camera.width - window.x_offset
    height = window.height or camera.height - window.y_offset
    across, down = max(window.binning_x, 1), max(window.binning_y, 1)
    if width < across or height < down:
        raise InputError("the calibration's region of interest and binning leave no pixel")
    check_image_size(width, height)
    cx, cy = camera.cx - window.x_offset, camera.cy - window.y_offset
    camera = replace(camera, width=width, height=height, cx=cx, cy=cy)
    if across == down == 1:
        return camera
    return camera.resized(width // across, height // down, 1 / across, 1 / down)


def depth_units_of(scale: float) -> float:
    """Units per metre, or zero. RealSense gives metres per unit, as a float32."""
    units = float(f"{1 / scale if 0 < scale < 1 else scale:.6g}")
    return units if MIN_DEPTH_UNITS <= units < math.inf else 0.0


def plain_name(name: str) -> str:
    """In lower case, with letters and digits only: `Plumb Bob` and `plumb_bob` are one name."""
    return re.sub(r"[\W_]", "", name.casefold())


def lens_family(model: str) -> str | None:
    """`plumb_bob`, which its longer forms count as, or `equidistant`."""
    name = plain_name(model)
    return next((each for each, names in MODEL_NAMES.items() if re.fullmatch(names, name)), None)


def unknown_lens(model: str) -> InputError:
    return InputError(
        f"unknown lens model {shown(model)}; calibrate a pinhole camera with one of "
        f"{', '.join(DISTORTION_TERMS)}"
    )


def _pinhole(size: tuple[int, int], k: Sequence[float], notes: list[str]) -> Camera:
    fx, skew, cx, below, fy, cy, *last_row = map(float, k)
    camera = Camera(*size, fx, fy, cx, cy)
    check_image_size(*size)
    # Some drivers fill in only the four intrinsics, and leave the last 1 out.
    if below or any(last_row[:2]) or last_row[2] not in (0, 1):
        cure = "; transpose it" if any(last_row[:2]) and not (cx or cy) else ""
        raise InputError(f"the camera matrix must read fx, 0, cx, 0, fy, cy, 0, 0, 1{cure}")
    if not all(FOCAL_RANGE[0] <= focal / camera.width <= FOCAL_RANGE[1] for focal in (fx, fy)):
        raise InputError(
            f"the camera is not calibrated: focal lengths of {fx:g} and {fy:g} cannot be those "
            f"of a {camera.width}x{camera.height} image, in pixels"
        )
    if max(abs(cx) / camera.width, abs(cy) / camera.height) > MAX_CENTRE_OFFSET:
        raise InputError(f"the principal point ({cx:g}, {cy:g}) is far outside the image")
    shift = abs(skew) * max(cy, camera.height - cy) / fy
    if not shift <= MAX_SKEW:
        raise InputError(
            f"the camera matrix has a skew of {skew:g}, which cannot be applied; calibrate with "
            "the skew fixed at zero"
        )
    if shift > NOTED_SKEW:
        notes.append(f"the camera matrix's skew is left out, which costs up to {shift:.1f} pixels")
    return camera


def has_aspect(camera: Camera, width: int, height: int) -> bool:
    """Whether images of this size may be the camera's, resized."""
    if isinstance(camera, UnsizedCamera):
        return calibrated_size(camera.cx, camera.cy, (width, height)) is not None
    return have_one_aspect((camera.width, camera.height), (width, height))


def fitted(camera: Camera, width: int, height: int) -> Camera:
    """`camera` for its images resized to this size, which must have the same aspect."""
    if isinstance(camera, UnsizedCamera):
        if (size := calibrated_size(camera.cx, camera.cy, (width, height))) is None:
            raise InputError(
                "the calibration gives no image size, and its principal point is off the centre "
                f"of {width}x{height}; add the size at which it was made, as {camera.size_cure}"
            )
        camera = Camera(*size, *camera.intrinsics, camera.distortion, camera.model)
    if (camera.width, camera.height) == (width, height):
        return camera
    if not has_aspect(camera, width, height):
        raise InputError(
            f"the calibration is for {camera.width}x{camera.height} images, but these are "
            f"{width}x{height}, another aspect; pass a calibration for this size with --calib"
        )
    return camera.resized(width, height, width / camera.width, height / camera.height)
