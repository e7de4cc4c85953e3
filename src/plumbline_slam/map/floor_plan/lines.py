"""What a map's lines add to the faces in its grid: finer places, and walls behind furniture."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.map.floor_plan.faces import LOW, MIN_LENGTH, Face
from plumbline_slam.map.grid.cells import values_at
from plumbline_slam.map.slam_map import UNKNOWN, Map, OccupancyGrid

ALONG = math.sin(math.radians(2.0))
"""Maximum sine of the angle between a face and a line along it."""
ON_FACE = (-0.08, 0.02)
"""Offsets in front of a row of cells within which a line is on it (m). Echoes tend to be short."""
OFF_FLOOR = 0.05
"""Minimum height of a line, in metres. A lower one may be a floorboard's edge."""
ABOVE_FURNITURE = 0.9
"""Metres above the floor from which a level line may be a window's or a picture's."""
JOINED = 0.1
"""Maximum horizontal distance from such a line to one that reaches higher, in metres."""
HIDDEN = np.linspace(-0.25, 0.25, 11)
"""Offsets across a line, in metres, at which the grid is unknown if furniture occludes it."""
HIDDEN_SHARE = 0.9
"""Minimum unknown fraction of those cells."""


def with_lines(faces: Sequence[Face], slam_map: Map) -> list[Face]:
    """The faces moved on to the level lines along them, and those that only lines show."""
    lines = slam_map.lines - (0.0, 0.0, np.nan_to_num(slam_map.floor_height))
    lengths = np.linalg.norm(lines[:, 1, :2] - lines[:, 0, :2], axis=1)
    level = lines[(lengths >= MIN_LENGTH) & (lines[..., 2].min(axis=1) > OFF_FLOOR)]
    if not len(level):
        return list(faces)
    high = lines[lines[..., 2].max(axis=1) > LOW, :, :2].reshape(-1, 2)
    hidden = _hidden(level[level[..., 2].min(axis=1) > ABOVE_FURNITURE, :, :2], high, slam_map.grid)
    return [_moved(face, level[..., :2]) for face in faces] + hidden


def _moved(face: Face, lines: Array) -> Face:
    alongs, outs = lines @ face.tangent, lines @ face.normal - face.offset
    overlaps, out = np.ptp(np.clip(alongs, *face.span), axis=1), outs.mean(axis=1)
    is_on = (np.ptp(outs, axis=1) < ALONG * np.ptp(alongs, axis=1)) & (overlaps > 0)
    is_on &= (out > ON_FACE[0]) & (out < ON_FACE[1])
    if not is_on.any():
        return face
    return replace(face, offset=face.offset + float(np.average(out[is_on], None, overlaps[is_on])))


def _hidden(lines: Array, high: Array, grid: OccupancyGrid) -> list[Face]:
    """A line has no front, so each gives two faces. A room takes the one that looks into it."""
    faces = []
    for ends in lines:
        x, y = (ends[1] - ends[0]) / math.dist(*ends)
        for normal in (np.array([-y, x]), np.array([y, -x])):
            first, last = sorted(ends @ (normal[1], -normal[0]))
            face = Face(normal, float(ends[0] @ normal), (first, last), is_tall=True)
            is_joined = np.abs(high @ normal - face.offset) < JOINED
            is_joined &= np.abs(high @ face.tangent - (first + last) / 2) < face.length / 2 + JOINED
            around = values_at(grid.cells, grid, face.at(np.linspace(first, last)[:, None], HIDDEN))
            if is_joined.any() and (around == UNKNOWN).mean() >= HIDDEN_SHARE:
                faces.append(face)
    return faces
