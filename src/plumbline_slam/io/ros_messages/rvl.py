"""RVL, the run-length and variable-length depth codec of compressed_depth_image_transport."""

import struct

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.io.pixels import DamagedImageError, check_claimed_size

_SIZE = struct.Struct("<II")
_MAX_SHIFT = 30
"""A value has 32 bits at most, three to a nibble."""


def decode_rvl(payload: bytes) -> Array:
    """The uint16 image of a payload: columns, rows, then 32-bit words of nibbles."""
    columns, rows = _SIZE.unpack_from(payload) if len(payload) >= _SIZE.size else (0, 0)
    check_claimed_size(columns, rows)
    words = np.frombuffer(payload, "<u4", (len(payload) - _SIZE.size) // 4, _SIZE.size)
    pixels = np.zeros(rows * columns, np.uint16)
    if not _fill(words.astype(np.int64), pixels):
        raise DamagedImageError("the RVL data is cut short or damaged")
    return pixels.reshape(rows, columns)


@kernel
def _next_value(words: Array, nibble: int) -> tuple[int, int]:
    """The value that starts at this nibble, or -1 if there is none, and the nibble after it."""
    value, shift = 0, 0
    while nibble < 8 * len(words) and shift <= _MAX_SHIFT:
        bits = words[nibble >> 3] >> (28 - 4 * (nibble & 7))
        value |= (bits & 7) << shift
        nibble, shift = nibble + 1, shift + 3
        if not bits & 8:
            return value, nibble
    return -1, nibble


@kernel
def _fill(words: Array, pixels: Array) -> bool:
    """Decode runs of zeros and of zigzag deltas into `pixels`; return whether they fit exactly."""
    filled, nibble, depth = 0, 0, 0
    while filled < len(pixels):
        zeros, nibble = _next_value(words, nibble)
        readings, nibble = _next_value(words, nibble)
        if zeros < 0 or readings < 0 or filled + zeros + readings > len(pixels):
            return False
        filled += zeros
        for _ in range(readings):
            zigzag, nibble = _next_value(words, nibble)
            if zigzag < 0:
                return False
            depth += (zigzag >> 1) ^ -(zigzag & 1)
            pixels[filled] = depth & 0xFFFF
            filled += 1
    return True
