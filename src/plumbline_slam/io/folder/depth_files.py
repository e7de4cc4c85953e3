"""Depth files as they are stored, in the formats that data sets and apps use.

The libraries of the rarer ones are loaded only for a recording that has them.
"""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files import read_yaml
from plumbline_slam.io.calibration.fields import Keys
from plumbline_slam.io.folder.layouts import Contents
from plumbline_slam.io.folder.sidecars import RECORD3D_FILE
from plumbline_slam.io.pixels import (
    DamagedImageError,
    check_claimed_size,
    decode_array,
    decode_file,
)

Decode = Callable[[bytes], Array]

EXR_CHANNELS = ("Z", "Y", "R")
"""The first of these holds the depth. Record3D uses the red one."""


def depth_decoder(contents: Contents, name: str) -> Decode:
    """For the files that are like the one of this name."""
    suffix = Path(name).suffix.lower()
    if suffix == ".depth" and (found := contents.listing.files(contents.root, RECORD3D_FILE)):
        keys = Keys(read_yaml(found[0][0]))
        try:
            for name in ("dw", "dh"):
                keys.require(name, known=())
            size = keys.read({"width": "dw", "height": "dh"})
            return partial(_decode_lzfse, (size.height, size.width))
        except InputError as error:
            raise InputError(f"{found[0][0]} must give the depth's size: {error}") from error
    decoders: dict[str, Decode] = {".npy": decode_array, ".exr": _decode_exr}
    return decoders.get(suffix, decode_file)


@contextmanager
def _needing_extra() -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise InputError(
            f"this depth format needs {error.name}, an optional extra; install "
            'plumbline_slam[record3d], as with pip install ".[record3d]" in a clone'
        ) from error


def _decode_exr(data: bytes) -> Array:
    with _needing_extra():
        import OpenEXR

    try:
        first, last = OpenEXR.File(io.BytesIO(data), header_only=True).header()["dataWindow"]
        check_claimed_size(*(int(b) - int(a) + 1 for a, b in zip(first, last, strict=True)))
        channels = OpenEXR.File(io.BytesIO(data), separate_channels=True).channels()
        return next(channels[name].pixels for name in EXR_CHANNELS if name in channels)
    except (RuntimeError, ValueError, StopIteration) as error:
        raise DamagedImageError("the data is not a whole EXR image of depth") from error


def _decode_lzfse(shape: tuple[int, int], data: bytes) -> Array:
    """Record3D's bare floats, in metres."""
    with _needing_extra():
        import lzfse

    try:
        return np.frombuffer(lzfse.decompress(data), "<f4").reshape(shape)
    except (lzfse.error, ValueError) as error:
        raise DamagedImageError(f"the data is not {shape[1]}x{shape[0]} LZFSE depth") from error
