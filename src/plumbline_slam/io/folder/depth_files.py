"""Depth files as they are stored, in the formats that data sets and apps use."""

from collections.abc import Callable
from pathlib import Path

from plumbline_slam.arrays import Array
from plumbline_slam.io.folder.layouts import Contents
from plumbline_slam.io.pixels import decode_array, decode_file

Decode = Callable[[bytes], Array]


def depth_decoder(contents: Contents, name: str) -> Decode:
    """For the files that are like the one of this name."""
    decoders: dict[str, Decode] = {".npy": decode_array}
    return decoders.get(Path(name).suffix.lower(), decode_file)
