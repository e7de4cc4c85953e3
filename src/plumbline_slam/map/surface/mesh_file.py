"""The whole 3-D map as a binary PLY file: its points, its planes as faces, its lines as edges."""

from pathlib import Path

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.files import replacing
from plumbline_slam.map.slam_map import Map
from plumbline_slam.map.surface.cloud_file import HEADER, VERTEX

LINE_STEP = 0.02
"""Metres between a line's vertices. Many viewers show no edges, but all show vertices."""
MAX_LINE_STEPS = 1000
"""Maximum number of steps per line. A longer line takes longer steps."""
UPRIGHT = np.sqrt(0.5)
"""Minimum z of a unit vector that is nearer to the vertical than to the horizontal."""
WALL_RGB, LEVEL_RGB = (145, 104, 232), (69, 133, 240)
VERTICAL_RGB, HORIZONTAL_RGB = (30, 144, 255), (168, 116, 63)
"""As in the report."""
FACE = np.dtype([("count", "u1"), ("vertices", "<i4", 3)])
_FACES = "element face {}\nproperty list uchar int vertex_indices\n"
_EDGES = "element edge {}\nproperty int vertex1\nproperty int vertex2\n"
_END = "end_header\n"


def save_mesh(path: Path, slam_map: Map) -> None:
    """The vertices are the cloud's points, then the planes' corners, then those along the lines."""
    planes = slam_map.planes
    is_level = np.abs(planes.normals[:, 2:]) > UPRIGHT
    line_points, line_colours, edges = _chains(slam_map.lines)
    first_corner = len(slam_map.points)
    first_of_lines = first_corner + 4 * len(planes)
    vertices = np.empty(first_of_lines + len(line_points), VERTEX)
    vertices["position"] = np.vstack([slam_map.points, planes.corners.reshape(-1, 3), line_points])
    colours = vertices["colour"]
    colours[:first_corner] = slam_map.point_shades[:, None]
    colours[first_corner:first_of_lines] = np.where(is_level, LEVEL_RGB, WALL_RGB).repeat(4, axis=0)
    colours[first_of_lines:] = line_colours
    faces = np.empty(2 * len(planes), FACE)
    faces["count"], faces["vertices"] = 3, first_corner + _triangles(planes.corners, planes.normals)

    header = HEADER.format(count=len(vertices)).removesuffix(_END)
    # Some readers refuse an element that has no rows.
    header += _FACES.format(len(faces)) if len(faces) else ""
    header += _EDGES.format(len(edges)) if len(edges) else ""
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write((header + _END).encode())
        for table in (vertices, faces, (first_of_lines + edges).astype("<i4")):
            file.write(table.tobytes())


def _triangles(corners: Array, normals: Array) -> Array:
    """Two triangles per rectangle, anticlockwise from the side that was seen."""
    turning = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 1])
    is_forward = (turning * normals).sum(axis=1, keepdims=True) >= 0
    order = np.where(is_forward, [0, 1, 2, 0, 2, 3], [0, 2, 1, 0, 3, 2])
    return np.asarray(order + 4 * np.arange(len(corners))[:, None]).reshape(-1, 3)


def _chains(lines: Array) -> tuple[Array, Array, Array]:
    """Points along the lines, their colours, and the index pairs of neighbouring points."""
    spans = lines[:, 1] - lines[:, 0]
    lengths = np.linalg.norm(spans, axis=1)
    steps = np.ceil(lengths / LINE_STEP).clip(1, MAX_LINE_STEPS).astype(int)
    line = np.repeat(np.arange(len(lines)), steps + 1)
    shares = (np.arange(len(line)) - np.searchsorted(line, line)) / steps[line]
    is_vertical = np.abs(spans[:, 2]) > UPRIGHT * lengths
    starts = np.flatnonzero(np.diff(line) == 0)
    return (
        lines[line, 0] + shares[:, None] * spans[line],
        np.where(is_vertical[line, None], VERTICAL_RGB, HORIZONTAL_RGB),
        np.column_stack([starts, starts + 1]),
    )
