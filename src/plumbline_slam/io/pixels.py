"""Image files, and bringing pixels to the types that a `Frame` holds."""

import io
import struct
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from importlib import import_module

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files.npy import NPY_FAULTS, read_npy
from plumbline_slam.sensors.frame_checks import SIZE_LIMITS, check_image_size

JPEG_START, PNG_START = b"\xff\xd8", b"\x89PNG\r\n\x1a\n"
_JPEG_END = b"\xff\xd9"
_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

# Damage is counted in the notes. Pillow would also warn of each bad TIFF or EXIF tag.
warnings.filterwarnings("ignore", category=UserWarning, module="PIL.TiffImagePlugin")


class DamagedImageError(InputError):
    """One image is missing or broken. The others of its stream may well be whole."""


def check_claimed_size(width: int, height: int) -> None:
    """Check a header's size before allocating. One that is past the limits counts as damage."""
    if not (width and height):
        raise DamagedImageError(f"the image is empty: its size is {width}x{height}")
    try:
        check_image_size(width, height)
    except InputError as error:
        raise DamagedImageError(str(error)) from error


def decode_file(data: bytes) -> Array:
    """The pixels of an image file, with their own bit depth and channels."""
    pixels = None
    if size := claimed_size(data):
        check_claimed_size(*size)
        with suppress(cv2.error):
            pixels = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    if pixels is None:
        raise DamagedImageError(
            "the data is not a whole PNG, JPEG, TIFF, BMP, PGM, PPM or WebP image"
        )
    return pixels


def claimed_size(data: bytes) -> tuple[int, int] | None:
    """Width and height by the header; None for another kind of file, or a JPEG that is cut short.

    OpenCV has no call for this. `Image.open` would apply a size limit of its own, and load readers
    that the file does not need.
    """
    from PIL.Image import DecompressionBombError

    if data.startswith(_TIFF_STARTS):
        return _tiff_size(data)
    for kind in ("Png", "Jpeg", "Bmp", "Ppm", "WebP"):
        reader = getattr(import_module(f"PIL.{kind}ImagePlugin"), f"{kind}ImageFile")
        try:
            size = reader(stream := io.BytesIO(data)).size
        except DecompressionBombError as error:
            # Some readers apply Pillow's limit, which is above ours, before they give the size.
            raise DamagedImageError(f"the image is too large: {SIZE_LIMITS}") from error
        except (OSError, SyntaxError, ValueError):
            continue
        # Some builds of OpenCV fill the lost part of a JPEG with grey, and report success.
        return None if kind == "Jpeg" and data.rfind(_JPEG_END) < stream.tell() else size
    return None


def _tiff_size(data: bytes) -> tuple[int, int] | None:
    """By the tags, as Pillow opens no TIFF of doubles. The decoder also allocates one tile."""
    from PIL import TiffImagePlugin as tiff  # noqa: N813

    header, stream = data[: 16 if b"+" in data[:4] else 8], io.BytesIO(data)
    with suppress(KeyError, OverflowError, TypeError, ValueError, struct.error):
        tags = tiff.ImageFileDirectory_v2(header)
        stream.seek(tags.next)
        tags.load(stream)
        width = max(tags[tiff.IMAGEWIDTH], tags.get(tiff.TILEWIDTH, 0))
        return width, max(tags[tiff.IMAGELENGTH], tags.get(tiff.TILELENGTH, 0))
    return None


def decode_array(data: bytes) -> Array:
    """The array of a NumPy `.npy` file."""
    with suppress(*NPY_FAULTS):
        if (array := read_npy(io.BytesIO(data), len(data))).dtype.kind in "iuf":
            return array
    raise DamagedImageError("the data is not a whole .npy file of numbers")


def as_image(pixels: Array) -> Array:
    """Grey or BGR of 8 or 16 bits, with or without alpha, as 8-bit grey or BGR."""
    if pixels.dtype == np.uint16:
        pixels = (pixels >> 8).astype(np.uint8)
    if pixels.dtype != np.uint8:
        raise InputError(f"the image has {pixels.dtype} pixels; colour must have 8 or 16 bits")
    if pixels.ndim == 3 and pixels.shape[2] < 3:
        return np.ascontiguousarray(pixels[..., 0])
    return np.ascontiguousarray(pixels[..., :3]) if pixels.ndim == 3 else pixels


def as_depth(pixels: Array, units_per_metre: float, integer_default: float) -> Array:
    """Float32 metres, zero where there is no reading.

    If `units_per_metre` is zero, floats are metres and integers have `integer_default` to a metre.
    """
    is_float = pixels.dtype.kind == "f"
    if pixels.ndim != 2 or pixels.itemsize == 1:
        channels = pixels.shape[2] if pixels.ndim == 3 else 1
        raise InputError(
            f"the depth image has {channels} x {pixels.dtype} per pixel, so it is only a picture "
            "of depth; record one channel of 16-bit integers or of floats, not 8-bit or colour"
        )
    units = units_per_metre or _usual_units(pixels, integer_default)
    with np.errstate(all="ignore"):
        metres = np.divide(pixels, units, dtype=np.float32)
    # Kinect's tools, among others, mark a missing reading with the largest 16-bit integer.
    is_invalid = ~(metres < np.inf) if is_float else pixels == np.uint16(2**16 - 1)
    if pixels.dtype.kind != "u":
        is_invalid |= metres <= 0
    metres[is_invalid] = 0
    return metres


def stream_units(
    stored: Iterable[Callable[[], Array]], units_per_metre: float, integer_default: float
) -> float:
    """The units per metre that `as_depth` uses for the first decodable of these images."""
    for load in () if units_per_metre else stored:
        with suppress(InputError):
            return _usual_units(load(), integer_default)
    return units_per_metre or integer_default


def _usual_units(pixels: Array, integer_default: float) -> float:
    return 1.0 if pixels.dtype.kind == "f" else integer_default
