"""The shapes and colours of a frame's structure and of a map, for every viewer. Colours are BGR."""

import colorsys
import math
from typing import NamedTuple

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.map.slam_map import Map
from plumbline_slam.structure.findings import Findings
from plumbline_slam.structure.planes import nearest_direction

Colour = tuple[int, int, int]

VERTICAL, UNASSIGNED = (255, 120, 30), (190, 190, 190)
CORNER, LOOP, BOARD = (0, 255, 255), (0, 200, 255), (255, 80, 255)
WALL_HUES = (-0.2, 0.45)
"""From purple through red to green, which leaves blue to the vertical."""
FIRST_AZIMUTH = math.radians(-22.0)
"""Azimuth at which the hue wraps: away from the walls of a map that starts square to one."""
AXIS_LENGTH = 0.5
"""Metres to each side of the origin."""


class Shapes(NamedTuple):
    vertices: Array
    """N shapes of K vertices each: NxKx3 in metres, or NxKx2 in pixels."""
    colours: Array
    """Nx3."""


class Palette:
    """The colours of a frame's features: each has that of the direction that it follows."""

    def __init__(self, found: Findings, map_from_camera: Array | None) -> None:
        """A camera with no pose is taken to be level, and to look along x."""
        pose = se3.BODY_FROM_OPTICAL if map_from_camera is None else map_from_camera
        self._found, self._directions = found, found.directions.vectors
        self.colours = np.vstack([_colours(self._directions @ pose[:3, :3].T), UNASSIGNED])
        """A row for each direction, and a last one for features that follow none."""

    @property
    def axes(self) -> Shapes:
        """The directions, in the optical frame."""
        return Shapes(_axes(self._directions), self.colours[:-1])

    @property
    def segments(self) -> Shapes:
        return Shapes(self._found.segments, self.colours[self._found.followed])

    def of_normals(self, normals: Array) -> Array:
        return self.colours[nearest_direction(normals, self._directions)]


def map_shapes(slam_map: Map) -> dict[str, Shapes]:
    """The map's planes as rectangles, and its lines, axes, loops and board as segments."""
    lines, angles = slam_map.lines, slam_map.wall_angles
    axes = np.column_stack([np.cos(angles), np.sin(angles), np.zeros_like(angles)])
    axes = np.vstack([axes, [0.0, 0.0, 1.0]]) if slam_map.is_level else axes
    return {
        "planes": Shapes(slam_map.planes.corners, _colours(slam_map.planes.normals)),
        "lines": Shapes(lines, _colours(se3.unit(lines[:, 1] - lines[:, 0]))),
        "axes": Shapes(_axes(axes), _colours(axes)),
        "loops": plain(slam_map.keyframes.positions[slam_map.loops], LOOP),
        "board": plain(_board_sides(slam_map), BOARD),
    }


def plain(vertices: Array, colour: Colour) -> Shapes:
    return Shapes(vertices, np.tile(colour, (len(vertices), 1)))


def _axes(directions: Array) -> Array:
    return directions[:, None] * np.array([[-AXIS_LENGTH], [AXIS_LENGTH]])


def _board_sides(slam_map: Map) -> Array:
    arrays = slam_map.mode_arrays
    if not {"map_from_board", "board_outline"} <= arrays.keys():
        return np.empty((0, 2, 3))
    corners = se3.apply(arrays["map_from_board"], arrays["board_outline"])
    return np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)


def _colours(directions: Array) -> Array:
    """By direction in the map frame, so that a wall keeps its colour between frames."""
    return np.array([*map(_colour, directions)], int).reshape(-1, 3)


def _colour(direction: Array) -> Colour:
    if abs(direction[2]) > 0.5:
        return VERTICAL
    share = (math.atan2(direction[1], direction[0]) - FIRST_AZIMUTH) % math.pi / math.pi
    hue = WALL_HUES[0] + share * (WALL_HUES[1] - WALL_HUES[0])
    red, green, blue = colorsys.hsv_to_rgb(hue % 1.0, 0.9, 255)
    return int(blue), int(green), int(red)
