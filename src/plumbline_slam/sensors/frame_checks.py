"""Validation of input frames, so that no stage receives one that it cannot use."""

from dataclasses import replace

import numpy as np

from plumbline_slam.core.arrays import Array, rows_of
from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry import se3
from plumbline_slam.sensors.frame import Frame, Ranges

MIN_IMAGE_SIDE = 48
"""Pixels; a smaller image has no pyramid to speak of."""
MAX_IMAGE_SIDE, MAX_IMAGE_PIXELS = 16384, 2**26
"""Twice the side, and twice the pixels, of 8K video."""
SIZE_LIMITS = (
    f"the limits are {MAX_IMAGE_SIDE} pixels a side and {MAX_IMAGE_PIXELS // 10**6} million in "
    "all; scale the images down"
)
MAX_ASPECT = 25
"""Largest aspect ratio: the stages downscale by width, and some rows must remain."""
MAX_WORKING_WIDTH = 4096
"""Pixels. The time of a frame, and the number of its segments, grow with its area."""
RIGID_TOLERANCE = 1e-3
MAX_ODOMETRY_REACH = 1e8
"""Metres from the odometry's origin. UTM coordinates reach a tenth of that."""
MAX_MOUNTING_REACH = 20.0
"""Metres from the base to a camera or a range sensor."""


def check_frame(frame: Frame, previous: Frame | None) -> Frame:
    """The frame with its own copies of the transforms, and without non-finite readings.

    A non-finite mounting is replaced by the previous frame's.
    """
    if not isinstance(frame.stamp, int | np.integer):
        raise InputError(f"a stamp must be integer nanoseconds, not {frame.stamp!r}")
    if previous is not None and frame.stamp <= previous.stamp:
        raise InputError(f"stamps must rise, but {frame.stamp} follows {previous.stamp}")
    size = (frame.camera.height, frame.camera.width)
    if previous is not None and size != (previous.camera.height, previous.camera.width):
        raise InputError(f"the image size changed to {size[1]}x{size[0]}; a run needs one size")
    _check_images(frame, size)
    return replace(
        frame,
        stamp=int(frame.stamp),
        odom_from_base=_rigid(usable_odometry(frame.odom_from_base), "odom_from_base"),
        base_from_camera=_mounting(frame.base_from_camera, previous),
        ranges=frame.ranges and _usable_ranges(frame.ranges),
    )


def usable_odometry(odom_from_base: Array | None) -> Array | None:
    is_number = odom_from_base is not None and (np.abs(odom_from_base) < MAX_ODOMETRY_REACH).all()
    return odom_from_base if is_number else None


def _mounting(given: Array | None, previous: Frame | None) -> Array | None:
    if given is not None and not np.isfinite(given).all():
        return None if previous is None else previous.base_from_camera
    mounting = _rigid(given, "base_from_camera")
    if mounting is not None and (reach := np.abs(mounting[:3, 3]).max()) > MAX_MOUNTING_REACH:
        raise InputError(
            f"the camera is mounted {reach:.0f} m from the base, and the limit is "
            f"{MAX_MOUNTING_REACH:.0f}; give the mounting in metres"
        )
    return mounting


def _usable_ranges(ranges: Ranges) -> Ranges:
    count = len(ranges.stamps)
    for name, column in vars(ranges).items():
        shape = (count, 3) if name in ("origins", "directions") else (count,)
        if np.shape(column) != shape:
            raise InputError(f"the ranges' {name} have the shape {np.shape(column)}, not {shape}")
    is_usable = (np.abs(ranges.origins) < MAX_MOUNTING_REACH).all(axis=1)
    is_usable &= np.isfinite(ranges.directions).all(axis=1) & np.isfinite(ranges.spreads)
    is_usable &= (ranges.distances >= 0) & ~(np.isinf(ranges.distances) & (ranges.has_echo != 0))
    return ranges if is_usable.all() else rows_of(ranges, is_usable)


def check_image_size(width: int, height: int) -> None:
    """Reject an oversized image. Readers call this before allocating what a header claims."""
    if max(width, height) > MAX_IMAGE_SIDE or width * height > MAX_IMAGE_PIXELS:
        raise InputError(f"a {width}x{height} image is too large: {SIZE_LIMITS}")


def _check_images(frame: Frame, size: tuple[int, int]) -> None:
    image, depth, mask = frame.image, frame.depth, frame.mask
    check_image_size(*size[::-1])
    if min(size) < MIN_IMAGE_SIDE:
        raise InputError(
            f"a {size[1]}x{size[0]} image is too small; each side needs {MIN_IMAGE_SIDE}"
        )
    if max(size) > MAX_ASPECT * min(size):
        raise InputError(
            f"a {size[1]}x{size[0]} image is a strip: one side may be at most {MAX_ASPECT} times "
            "the other"
        )
    if image.dtype != np.uint8 or image.shape not in (size, (*size, 3)):
        raise InputError(
            f"the image is {image.dtype} of shape {image.shape}; this camera needs uint8 of "
            f"shape {size} or {(*size, 3)}"
        )
    if depth is not None and (depth.dtype.kind != "f" or depth.shape != size):
        raise InputError(
            f"the depth is {depth.dtype} of shape {depth.shape}; it must be floating-point "
            f"metres of shape {size}, registered to the image"
        )
    if mask is not None and (mask.dtype != bool or mask.shape != size):
        raise InputError(
            f"the mask is {mask.dtype} of shape {mask.shape}; it must be bool of shape {size}, "
            "and True where the image is to be ignored"
        )


def _rigid(transform: Array | None, name: str) -> Array | None:
    if transform is None:
        return None
    if np.shape(transform) == (4, 4) and np.isfinite(transform).all():
        given = np.array(transform, dtype=float)
        exact = se3.compose(se3.nearest_rotation(given[:3, :3]), given[:3, 3])
        if np.abs(exact - transform).max() < RIGID_TOLERANCE:
            return exact
    raise InputError(f"{name} must be a rigid 4x4 transform")
