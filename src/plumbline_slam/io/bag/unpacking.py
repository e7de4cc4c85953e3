"""Decompressing with a bound on the result, so that a few bytes cannot fill the memory."""

import bz2
import gzip
import io
import sys
from collections.abc import Callable
from typing import Any

import lz4.frame  # type: ignore[import-untyped]

from plumbline_slam.core.errors import InputError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

__all__ = ["MAX_UNPACKED_BYTES", "ZSTD_START", "check_unpacked_size", "unpacked", "zstd"]

MAX_UNPACKED_BYTES = 2**28
"""Limit for one chunk or message of a bag. Recorders close a chunk at about a megabyte."""
ZSTD_START = b"\x28\xb5\x2f\xfd"
_PIECE = 2**22
_OPENERS: dict[str, Callable[..., Any]] = {
    "bz2": bz2.open,
    "gzip": gzip.open,
    "lz4": lz4.frame.open,
    "zstd": zstd.open,
}


def check_unpacked_size(size: int, limit: int = MAX_UNPACKED_BYTES) -> None:
    if size > limit:
        raise InputError(f"compressed data unpacks to more than its limit of {limit} bytes")


def unpacked(codec: str, data: bytes, limit: int = MAX_UNPACKED_BYTES) -> bytes:
    """The plain data. `InputError` if it is damaged, or longer than `limit`."""
    if codec not in _OPENERS:
        raise InputError(f"the compression {codec[:20]!r} is not known")
    pieces, size = [], 0
    try:
        with _OPENERS[codec](io.BytesIO(data), "rb") as stream:
            while size <= limit and (piece := stream.read(min(_PIECE, limit + 1 - size))):
                pieces.append(piece)
                size += len(piece)
    except Exception as error:
        # Each decompressor has its own types of error, and several of them.
        raise InputError(f"the {codec} data is cut short or damaged") from error
    check_unpacked_size(size, limit)
    return b"".join(pieces)
