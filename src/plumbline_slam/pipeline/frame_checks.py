"""Checking a frame at the door, so that no stage meets one that it cannot use."""

from dataclasses import replace

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.errors import InputError
from plumbline_slam.geometry import se3
from plumbline_slam.pipeline.frame import Frame

MIN_IMAGE_SIDE = 48
"""Pixels; a smaller image has no pyramid to speak of."""
MAX_IMAGE_SIDE, MAX_IMAGE_PIXELS = 16384, 2**26
"""Twice the side, and twice the pixels, of 8K video."""
RIGID_TOLERANCE = 1e-3


def check_frame(frame: Frame, previous: Frame | None) -> Frame:
    """The frame with its own copies of the transforms. Odometry that is not finite is dropped."""
    if not isinstance(frame.stamp, int | np.integer):
        raise InputError(f"a stamp must be integer nanoseconds, not {frame.stamp!r}")
    if previous is not None and frame.stamp <= previous.stamp:
        raise InputError(f"stamps must rise, but {frame.stamp} follows {previous.stamp}")
    size = (frame.camera.height, frame.camera.width)
    if previous is not None and size != (previous.camera.height, previous.camera.width):
        raise InputError(f"the image size changed to {size[1]}x{size[0]}; a run needs one size")
    _check_images(frame, size)
    odometry = frame.odom_from_base
    if odometry is not None and not np.isfinite(odometry).all():
        odometry = None
    return replace(
        frame,
        stamp=int(frame.stamp),
        odom_from_base=_rigid(odometry, "odom_from_base"),
        base_from_camera=_rigid(frame.base_from_camera, "base_from_camera"),
    )


def check_image_size(width: int, height: int) -> None:
    """For readers too, before they allocate what a header claims."""
    if max(width, height) > MAX_IMAGE_SIDE or width * height > MAX_IMAGE_PIXELS:
        raise InputError(
            f"a {width}x{height} image is too large: the limits are {MAX_IMAGE_SIDE} pixels a side "
            f"and {MAX_IMAGE_PIXELS // 10**6} million in all; scale the images down"
        )


def _check_images(frame: Frame, size: tuple[int, int]) -> None:
    image, depth = frame.image, frame.depth
    check_image_size(*size[::-1])
    if min(size) < MIN_IMAGE_SIDE:
        raise InputError(
            f"a {size[1]}x{size[0]} image is too small; each side needs {MIN_IMAGE_SIDE}"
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


def _rigid(transform: Array | None, name: str) -> Array | None:
    if transform is None:
        return None
    if np.shape(transform) == (4, 4) and np.isfinite(transform).all():
        given = np.array(transform, dtype=float)
        exact = se3.compose(se3.nearest_rotation(given[:3, :3]), given[:3, 3])
        if np.abs(exact - transform).max() < RIGID_TOLERANCE:
            return exact
    raise InputError(f"{name} must be a rigid 4x4 transform")
