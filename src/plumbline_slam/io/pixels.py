"""Image files, and bringing pixels to the types that a `Frame` holds."""

import cv2
import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.errors import InputError

JPEG_START, _JPEG_SCAN, _JPEG_END = b"\xff\xd8", b"\xff\xda", b"\xff\xd9"


class DamagedImageError(InputError):
    """One image is missing or broken. The others of its stream may well be whole."""


def decode_file(data: bytes) -> Array:
    """The pixels of a PNG, JPEG or TIFF file, with their own bit depth and channels."""
    # Some builds of OpenCV fill the lost part of a JPEG with grey, and report success.
    if data.startswith(JPEG_START) and data.rfind(_JPEG_END) < data.rfind(_JPEG_SCAN):
        raise DamagedImageError("the JPEG data is cut short")
    try:
        pixels = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    except cv2.error:
        pixels = None
    if pixels is None:
        raise DamagedImageError("the data is not a whole PNG, JPEG or TIFF image")
    return pixels


def as_image(pixels: Array) -> Array:
    """Grey, BGR or BGRA of 8 or 16 bits, as 8-bit grey or BGR."""
    if pixels.dtype == np.uint16:
        pixels = (pixels >> 8).astype(np.uint8)
    if pixels.dtype != np.uint8:
        raise InputError(f"the image has {pixels.dtype} pixels; colour must have 8 or 16 bits")
    return np.ascontiguousarray(pixels[..., :3]) if pixels.ndim == 3 else pixels


def as_depth(pixels: Array, units_per_metre: float, integer_default: float) -> Array:
    """Float32 metres, zero where there is no reading.

    If `units_per_metre` is zero, floats are metres and integers have `integer_default` to a metre.
    """
    is_float = pixels.dtype.kind == "f"
    if pixels.ndim != 2 or not (is_float or pixels.dtype == np.uint16):
        channels = pixels.shape[2] if pixels.ndim == 3 else 1
        raise InputError(
            f"the depth image has {channels} x {pixels.dtype} per pixel, so it is only a picture "
            "of depth; record one channel of 16-bit integers or of floats"
        )
    units = units_per_metre or (1.0 if is_float else integer_default)
    if is_float:
        pixels = np.where(np.isfinite(pixels) & (pixels > 0), pixels, 0)
    return np.divide(pixels, units, dtype=np.float32)
