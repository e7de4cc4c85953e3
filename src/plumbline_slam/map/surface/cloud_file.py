"""The point cloud as a binary PLY file."""

from pathlib import Path

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.files import replacing

VERTEX = np.dtype([("position", "<f4", 3), ("colour", "u1", 3)])
"""As `HEADER` declares it, with no padding."""
HEADER = """\
ply
format binary_little_endian 1.0
comment Plumbline: metres in the map frame
element vertex {count}
property float x
property float y
property float z
property uchar red
property uchar green
property uchar blue
end_header
"""


def save_cloud(path: Path, points: Array, shades: Array) -> None:
    """Write Nx3 points with their N uint8 greys, as colours since every viewer shows those."""
    vertices = np.empty(len(points), VERTEX)
    vertices["position"], vertices["colour"] = points, shades[:, None]
    with replacing(path) as scratch:
        scratch.write_bytes(HEADER.format(count=len(points)).encode() + vertices.tobytes())
