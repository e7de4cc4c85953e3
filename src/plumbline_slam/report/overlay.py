"""A frame with its detected structure drawn on it."""

import colorsys
import math

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd.surface import CELL, Surface
from plumbline_slam.geometry import se3
from plumbline_slam.structure.findings import Findings
from plumbline_slam.structure.planes import nearest_direction

ZOOM = 2
TINT = 0.35
VERTICAL_BGR = (255, 120, 30)
UNASSIGNED_BGR = (190, 190, 190)
CORNER_BGR = (0, 255, 255)
WALL_HUES = (-0.2, 0.45)
"""From purple through red to green, which leaves blue to the vertical."""
FIRST_AZIMUTH = math.radians(-22.0)
"""Azimuth at which the hue wraps: away from the directions of a map that starts square to a
wall."""


def draw_structure(found: Findings, map_from_camera: Array) -> Array:
    """A BGR image in which planes and segments have the colour of the direction they follow."""
    directions = found.directions.vectors
    colours = direction_colours(directions, map_from_camera)
    image = cv2.cvtColor(cv2.resize(found.image, None, fx=ZOOM, fy=ZOOM), cv2.COLOR_GRAY2BGR)
    if found.depth is not None:
        _tint_regions(image, found.depth.surface, directions, colours)
    ends = np.rint((found.segments + 0.5) * ZOOM - 0.5).astype(int).tolist()
    for (start, end), colour in zip(ends, colours[found.followed].tolist(), strict=True):
        cv2.line(image, start, end, colour, 2, cv2.LINE_AA)
    for centre in np.rint((found.corners + 0.5) * ZOOM - 0.5).astype(int).tolist():
        cv2.circle(image, centre, 3 * ZOOM, CORNER_BGR, 2, cv2.LINE_AA)
    return image


def _tint_regions(image: Array, surface: Surface, directions: Array, colours: Array) -> None:
    of_region = nearest_direction(se3.unit(surface.region_coefficients), directions)
    of_cell = np.append(of_region, -1)[surface.regions]
    # All stays in bytes: in floats, this picture would set the peak of a run's memory.
    paint, tinted = _by_pixel(colours.astype(np.uint8)[of_cell]), _by_pixel(of_cell[..., None] >= 0)
    covered = image[: paint.shape[0], : paint.shape[1]]
    np.copyto(covered, cv2.addWeighted(covered, 1 - TINT, paint, TINT, 0.0), where=tinted)


def _by_pixel(cells: Array) -> Array:
    return cells.repeat(CELL * ZOOM, axis=0).repeat(CELL * ZOOM, axis=1)


def direction_colours(directions: Array, map_from_camera: Array) -> Array:
    """A BGR row for each of a frame's directions, and a last one for unassigned features."""
    in_map = directions @ map_from_camera[:3, :3].T
    return np.array([*map(direction_colour, in_map), UNASSIGNED_BGR])


def direction_colour(direction: Array) -> tuple[int, int, int]:
    """BGR of a direction in the map frame, so that a wall keeps its colour between frames."""
    if abs(direction[2]) > 0.5:
        return VERTICAL_BGR
    share = (math.atan2(direction[1], direction[0]) - FIRST_AZIMUTH) % math.pi / math.pi
    hue = WALL_HUES[0] + share * (WALL_HUES[1] - WALL_HUES[0])
    red, green, blue = colorsys.hsv_to_rgb(hue % 1.0, 0.9, 255)
    return int(blue), int(green), int(red)
