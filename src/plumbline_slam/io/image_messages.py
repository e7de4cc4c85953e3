"""Decoding sensor_msgs/Image and CompressedImage. Any object with their fields will do."""

import struct
from typing import Any, NamedTuple

import cv2
import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.errors import InputError
from plumbline_slam.io.pixels import JPEG_START, DamagedImageError, as_depth, as_image, decode_file
from plumbline_slam.io.rvl import decode_rvl

DEPTH_UNITS_PER_METRE = 1000.0
"""Integer depth is in millimetres (REP 118)."""
DEPTH_ENCODINGS = ("16uc1", "32fc1", "64fc1")

_DEPTH_HEADER = struct.Struct("<iff")
"""What compressedDepth starts with: a constant, then A and B of depth = A / (value - B)."""
_PNG_START = b"\x89PNG"


class _Layout(NamedTuple):
    dtype: str
    channels: int
    to_bgr: int | None = None


# OpenCV names a Bayer pattern from the second row and column, and ROS from the first.
_BAYER = {
    "rggb": cv2.COLOR_BayerBG2BGR,
    "bggr": cv2.COLOR_BayerRG2BGR,
    "gbrg": cv2.COLOR_BayerGR2BGR,
    "grbg": cv2.COLOR_BayerGB2BGR,
}
_LAYOUTS = {
    "32fc1": _Layout("f4", 1),
    "64fc1": _Layout("f8", 1),
    "yuv422": _Layout("u1", 2, cv2.COLOR_YUV2BGR_UYVY),
    "uyvy": _Layout("u1", 2, cv2.COLOR_YUV2BGR_UYVY),
    "yuv422_yuy2": _Layout("u1", 2, cv2.COLOR_YUV2BGR_YUY2),
    "yuyv": _Layout("u1", 2, cv2.COLOR_YUV2BGR_YUY2),
} | {
    name: layout
    for bits, dtype in ((8, "u1"), (16, "u2"))
    for name, layout in {
        f"mono{bits}": _Layout(dtype, 1),
        f"bgr{bits}": _Layout(dtype, 3),
        f"bgra{bits}": _Layout(dtype, 4),
        f"rgb{bits}": _Layout(dtype, 3, cv2.COLOR_RGB2BGR),
        f"rgba{bits}": _Layout(dtype, 4, cv2.COLOR_RGBA2BGR),
        **{f"{bits}uc{channels}": _Layout(dtype, channels) for channels in (1, 3, 4)},
        **{f"bayer_{order}{bits}": _Layout(dtype, 1, code) for order, code in _BAYER.items()},
    }.items()
}


def decode_image(message: Any) -> Array:
    """8-bit grey or BGR. `DamagedImageError` is about this message, `InputError` its stream."""
    return as_image(_raw(message) if hasattr(message, "encoding") else _compressed(message))


def decode_depth(message: Any, units_per_metre: float = 0.0) -> Array:
    """Float32 metres, zero where there is no reading. Zero units: millimetres, or float metres."""
    if hasattr(message, "encoding"):
        pixels = _raw(message)
    elif "compresseddepth" in message.format.lower():
        pixels = _compressed_depth(message)
    elif bytes(message.data[:2]) == JPEG_START:
        raise InputError(
            "the depth was sent as JPEG, which destroys its values; "
            "record the raw topic, or its compressedDepth"
        )
    else:
        pixels = decode_file(bytes(message.data))
    return as_depth(pixels, units_per_metre, DEPTH_UNITS_PER_METRE)


def source_encoding(message: Any) -> str:
    """The encoding before any compression, in lower case; empty if the sender did not say."""
    if hasattr(message, "encoding"):
        return message.encoding.strip().lower()
    encoding, semicolon, _ = message.format.partition(";")
    return encoding.strip().lower() if semicolon else ""


def _raw(message: Any) -> Array:
    layout = _LAYOUTS.get(source_encoding(message))
    if layout is None:
        fault = InputError if len(message.data) else DamagedImageError
        raise fault(
            f"the image encoding {message.encoding!r} is not read; record rgb8, bgr8, mono8, "
            "Bayer or YUV 4:2:2 colour, and 16UC1 or 32FC1 depth"
        )
    if layout.channels == 2 and message.width % 2:
        # OpenCV 4.6 would read past each row's end.
        raise DamagedImageError("a YUV 4:2:2 image must have an even width")
    dtype = np.dtype((">" if message.is_bigendian else "<") + layout.dtype)
    rows = _rows(message, int(message.width) * layout.channels * dtype.itemsize)
    pixels = rows.view(dtype).astype(layout.dtype, copy=False)
    if layout.channels > 1:
        pixels = pixels.reshape(len(rows), -1, layout.channels)
    return _converted(pixels, layout.to_bgr)


def _rows(message: Any, row_bytes: int) -> Array:
    """A copy of the image's bytes, without the padding at the end of each row."""
    data = np.frombuffer(message.data, np.uint8)
    height, step = int(message.height), int(message.step)
    if len(data) == height * row_bytes:
        # There is no room for padding, whatever a careless sender put in `step`.
        step = row_bytes
    if not height or not row_bytes or step < row_bytes or len(data) < height * step:
        raise DamagedImageError(
            f"{len(data)} bytes in rows of {step} do not make a "
            f"{message.width}x{height} {message.encoding} image"
        )
    return data[: height * step].reshape(height, step)[:, :row_bytes].copy()


def _converted(pixels: Array, code: int | None) -> Array:
    try:
        return pixels if code is None else cv2.cvtColor(pixels, code)
    except cv2.error as error:
        raise DamagedImageError("the image's size does not suit its encoding") from error


def _compressed(message: Any) -> Array:
    pixels = decode_file(bytes(message.data))
    # The format reads like `rgb8; jpeg compressed bgr8`. Its last word says what the encoder was
    # handed; with none, a Bayer mosaic went in unchanged.
    stored = message.format.lower().partition(" compressed")[2].strip()
    if pixels.ndim == 3:
        return _converted(pixels, cv2.COLOR_RGB2BGR if stored.startswith("rgb") else None)
    stored = stored or source_encoding(message)
    is_mosaic = stored.startswith("bayer") and stored in _LAYOUTS
    return _converted(pixels, _LAYOUTS[stored].to_bgr if is_mosaic else None)


def _compressed_depth(message: Any) -> Array:
    data = bytes(message.data)
    is_inverse = source_encoding(message) == "32fc1"
    # Scripts that write bags often leave out the header, which integer depth does not need.
    if data.startswith(_PNG_START) and not is_inverse:
        return decode_file(data)
    decode = decode_rvl if message.format.lower().rstrip().endswith("rvl") else decode_file
    values = decode(data[_DEPTH_HEADER.size :])
    if not is_inverse:
        return values
    _, a, b = _DEPTH_HEADER.unpack_from(data)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(values > 0, np.float32(a) / (values.astype(np.float32) - np.float32(b)), 0)
