"""Decoding sensor_msgs/Image and CompressedImage. Any object with their fields will do."""

import re
import struct
from typing import Any, NamedTuple

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.io.bag.unpacking import MAX_UNPACKED_BYTES, ZSTD_START, unpacked
from plumbline_slam.io.pixels import (
    JPEG_START,
    PNG_START,
    DamagedImageError,
    as_depth,
    as_image,
    check_claimed_size,
    decode_file,
)
from plumbline_slam.io.ros_messages.raw_images import as_bgr, encoding_name, raw_pixels
from plumbline_slam.io.ros_messages.rvl import decode_rvl

DEPTH_UNITS_PER_METRE = 1000.0
"""Integer depth is in millimetres (REP 118)."""
DEPTH_ENCODINGS = ("16uc1", "32fc1", "64fc1")

_DEPTH_HEADER = struct.Struct("<iff")
"""What compressedDepth starts with: a constant, then A and B of depth = A / (value - B)."""
_ZSTD_HEADER = struct.Struct("<IIBII")
"""Height, width, byte order, step, and the length of the encoding's name, which follows."""
_MOST_PLANES = 3
"""Upper bound on the data of any encoding, in multiples of `height` rows."""
_VIDEO_CODEC = re.compile(r"h\.?26[45]|x26[45]|hevc|av1|vp[89]|theora")


class _Image(NamedTuple):
    height: int
    width: int
    is_bigendian: int
    step: int
    encoding: str
    data: bytes


def decode_image(message: Any) -> Array:
    """8-bit grey or BGR. `DamagedImageError` is about this message, `InputError` its stream."""
    if (raw := _as_raw(message)) is not None:
        return as_image(raw_pixels(raw))
    # The format reads like `rgb8; jpeg compressed bgr8`. Its last word says what the encoder was
    # handed; with none, as for TIFF or a Bayer mosaic, the pixels went in unchanged.
    _, has_pattern, stored = message.format.lower().partition(" compressed")
    pixels = _file(message)
    is_unchanged = has_pattern or pixels.ndim == 2
    stored = stored.strip() or (source_encoding(message) if is_unchanged else "")
    return as_image(as_bgr(pixels, stored))


def decode_depth(message: Any, units_per_metre: float = 0.0) -> Array:
    """Float32 metres, zero where there is no reading. Zero units: millimetres, or float metres."""
    return as_depth(stored_depth(message), units_per_metre, DEPTH_UNITS_PER_METRE)


def stored_depth(message: Any) -> Array:
    """In the message's own unit and type."""
    if (raw := _as_raw(message)) is not None:
        return raw_pixels(raw)
    if is_compressed_depth(message):
        return _compressed_depth(message)
    if bytes(message.data[:2]) == JPEG_START:
        raise InputError(
            "the depth was sent as JPEG, which destroys its values; "
            "record the raw topic, or its compressedDepth"
        )
    return _file(message)


def source_encoding(message: Any) -> str:
    """The encoding before any compression, in lower case; empty if the sender did not say."""
    if hasattr(message, "encoding"):
        return encoding_name(message.encoding)
    if packed := _zstd_image(message):
        return encoding_name(packed.encoding)
    encoding, semicolon, _ = message.format.partition(";")
    encoding = encoding_name(encoding)
    return encoding if semicolon or encoding in DEPTH_ENCODINGS else ""


def is_compressed_depth(message: Any) -> bool:
    """By the format; or by a PNG behind a header, since the format may be left empty."""
    if not hasattr(message, "format"):
        return False
    behind = bytes(message.data[_DEPTH_HEADER.size : _DEPTH_HEADER.size + len(PNG_START)])
    return "compresseddepth" in message.format.lower() or behind == PNG_START


def _file(message: Any) -> Array:
    if codec := _VIDEO_CODEC.search(message.format.lower()):
        raise InputError(
            f"the images are {codec[0]} video, which is not read from a topic; "
            "record the raw topic, or its compressed one"
        )
    return decode_file(bytes(message.data))


def _zstd_image(message: Any) -> _Image | None:
    """A message of the zstd transport, its data still packed."""
    if message.format.strip().lower() != "zstd" or len(message.data) < _ZSTD_HEADER.size:
        return None
    data = bytes(message.data)
    height, width, is_bigendian, step, length = _ZSTD_HEADER.unpack_from(data)
    end = _ZSTD_HEADER.size + length
    encoding = data[_ZSTD_HEADER.size : end].decode(errors="replace")
    return _Image(height, width, is_bigendian, step, encoding, data[end:])


def _as_raw(message: Any) -> Any:
    """The sensor_msgs/Image that the message is or wraps, or None."""
    if hasattr(message, "encoding"):
        return message
    if (packed := _zstd_image(message)) is None:
        return None
    check_claimed_size(packed.width, packed.height)
    # Despite its name, Jazzy's transport packs with gzip.
    codec = "zstd" if packed.data.startswith(ZSTD_START) else "gzip"
    limit = min(_MOST_PLANES * packed.height * packed.step, MAX_UNPACKED_BYTES)
    try:
        return packed._replace(data=unpacked(codec, packed.data, limit))
    except InputError as error:
        raise DamagedImageError(str(error)) from error


def _compressed_depth(message: Any) -> Array:
    data = bytes(message.data)
    is_inverse = source_encoding(message) == "32fc1"
    # Scripts that write bags often leave out the header, which integer depth does not need.
    if data.startswith(PNG_START):
        if is_inverse:
            raise InputError(
                "the 32FC1 compressedDepth lacks the header that gives its scale; "
                "record it with compressed_depth_image_transport"
            )
        return decode_file(data)
    decode = decode_rvl if "compresseddepth rvl" in message.format.lower() else decode_file
    values = decode(data[_DEPTH_HEADER.size :])
    if not is_inverse or values.dtype != np.uint16:
        return values
    _, a, b = _DEPTH_HEADER.unpack_from(data)
    if not (0 < a < np.inf and np.isfinite(b)):
        raise DamagedImageError("the header of the 32FC1 compressedDepth gives no scale")
    with np.errstate(all="ignore"):
        return np.where(values > 0, np.float32(a) / (values.astype(np.float32) - np.float32(b)), 0)
