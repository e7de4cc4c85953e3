"""NumPy's `.npy` format, read without trusting its header."""

import math
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as npy

from plumbline_slam.core.arrays import Array

MAX_EMPTY_EXTENT = 2**24
"""Maximum product of an empty array's non-zero sides. They cost no bytes, but size later work."""
NPY_FAULTS = (OverflowError, SyntaxError, TokenError, TypeError, ValueError)
"""What `read_npy`, and NumPy's parser of headers within it, raise on bad bytes."""


def read_npy(stream: IO[bytes], size: int) -> Array:
    """The numbers or text in a stream of `size` bytes, contiguous and in native byte order."""
    is_short = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_short else npy.read_array_header_2_0)(stream)
    if dtype.kind not in "biufcU" or not dtype.itemsize:
        raise ValueError("it holds neither numbers nor text")
    held = size - stream.tell()
    if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize != held:
        raise ValueError(f"its header claims the shape {shape}, but it has {held:,} bytes")
    if not held and math.prod(filter(None, shape)) > MAX_EMPTY_EXTENT:
        raise ValueError(f"its header claims the shape {shape}")
    stream.seek(0)
    return np.asarray(npy.read_array(stream), dtype.newbyteorder("="), order="C")
