"""The size that an image file claims, read without decoding it. OpenCV has no call for that."""

import re
import struct

JPEG_START, PNG_START = b"\xff\xd8", b"\x89PNG\r\n\x1a\n"
FILE_KINDS = "PNG, JPEG, TIFF, BMP, PGM, PPM or WebP"

_JPEG_MARKER = re.compile(rb"\xff[\x02-\xcf\xd9-\xfe]")
"""Markers that start a segment or end the image. Decoders skip the bytes between them."""
_JPEG_FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_JPEG_SCAN, _JPEG_END = 0xDA, b"\xff\xd9"
_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_TIFF_WIDTHS, _TIFF_HEIGHTS = (256, 322), (257, 323)
"""The tags of the image's size and of a tile's, which the decoder allocates too."""
_TIFF_INTEGERS = {1: "B", 3: "H", 4: "I", 6: "B", 8: "H", 9: "I", 16: "Q", 17: "Q"}
_NETPBM_GAP = rb"(?:\s|#[^\r\n]*[\r\n]){1,999}"
_NETPBM = re.compile(rb"P[1-6Ff]%s(\d{1,20})%s(\d{1,20})\s" % (_NETPBM_GAP, _NETPBM_GAP))


def claimed_size(data: bytes) -> tuple[int, int] | None:
    """Width and height; None for another kind of file, or one that is seen to be cut short."""
    try:
        if data.startswith(PNG_START) and data[12:16] == b"IHDR":
            return struct.unpack_from(">II", data, 16)
        if data.startswith(JPEG_START):
            return _jpeg(data)
        if data.startswith(_TIFF_STARTS):
            return _tiff(data)
        if data.startswith(b"BM"):
            is_oldest = struct.unpack_from("<I", data, 14) == (12,)
            width, height = struct.unpack_from("<HH" if is_oldest else "<ii", data, 18)
            return abs(width), abs(height)
        if data.startswith(b"RIFF") and data[8:12] == b"WEBP":
            return _webp(data)
    except (struct.error, KeyError, OverflowError):
        return None
    match = _NETPBM.match(data)
    return (int(match[1]), int(match[2])) if match else None


def _jpeg(data: bytes) -> tuple[int, int] | None:
    # Segments are walked, since one may hold a thumbnail with markers of its own.
    size, offset = None, len(JPEG_START)
    while marker := _JPEG_MARKER.search(data, offset):
        code, offset = marker[0][1], marker.end()
        if code == _JPEG_SCAN:
            # Some builds of OpenCV fill the lost part of a JPEG with grey, and report success.
            return size if data.rfind(_JPEG_END) > offset else None
        if code in _JPEG_FRAMES and size is None:
            height, width = struct.unpack_from(">HH", data, offset + 3)
            size = width, height
        offset += struct.unpack_from(">H", data, offset)[0]
    return None


def _tiff(data: bytes) -> tuple[int, int] | None:
    order = "<" if data.startswith(b"II") else ">"
    is_big = b"+" in data[2:4]
    (offset,) = struct.unpack_from(order + ("8xQ" if is_big else "4xI"), data)
    counter = struct.Struct(order + ("Q" if is_big else "H"))
    entry = struct.Struct(order + ("HHQ8s" if is_big else "HHI4s"))
    first = offset + counter.size
    entries = data[first : first + counter.unpack_from(data, offset)[0] * entry.size]
    width = height = 0
    for tag, kind, _, field in entry.iter_unpack(entries):
        if tag in _TIFF_WIDTHS + _TIFF_HEIGHTS:
            (value,) = struct.unpack_from(order + _TIFF_INTEGERS[kind], field)
            if tag in _TIFF_WIDTHS:
                width = max(width, value)
            else:
                height = max(height, value)
    return (width, height) if width and height else None


def _webp(data: bytes) -> tuple[int, int] | None:
    kind = data[12:16]
    if kind == b"VP8 ":
        width, height = struct.unpack_from("<HH", data, 26)
        return width & 0x3FFF, height & 0x3FFF
    if kind == b"VP8L":
        (bits,) = struct.unpack_from("<I", data, 21)
        return (bits & 0x3FFF) + 1, (bits >> 14 & 0x3FFF) + 1
    if kind == b"VP8X":
        width, height = struct.unpack_from("3s3s", data, 24)
        return int.from_bytes(width, "little") + 1, int.from_bytes(height, "little") + 1
    return None
