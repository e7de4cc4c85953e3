"""Images with their detected structure drawn on them."""

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd.surface import CELL, Surface
from plumbline_slam.geometry import se3
from plumbline_slam.report.drawing import CORNER, UNASSIGNED, VERTICAL, Palette
from plumbline_slam.structure.findings import Findings
from plumbline_slam.structure.photograph import PhotographStructure
from plumbline_slam.structure.planes import nearest_direction

ZOOM = 2
TINT = 0.35
PHOTOGRAPH_COLOURS = ((40, 40, 255), VERTICAL, (40, 220, 40))
"""Red, blue and green: in an upright photograph the second direction is the vertical."""
DIMMING = 0.7
RING_RADIUS = 9
"""Pixels, round a vanishing point."""


def draw_structure(found: Findings, map_from_camera: Array | None) -> Array:
    """A BGR image in which planes and segments have the colour of the direction they follow."""
    palette = Palette(found, map_from_camera)
    image = cv2.cvtColor(cv2.resize(found.image, None, fx=ZOOM, fy=ZOOM), cv2.COLOR_GRAY2BGR)
    if found.depth is not None:
        _tint_regions(image, found.depth.surface, found.directions.vectors, palette.colours)
    segments, colours = palette.segments
    for (start, end), colour in zip(_pixels(segments, ZOOM), colours.tolist(), strict=True):
        cv2.line(image, start, end, colour, 2, cv2.LINE_AA)
    for centre in _pixels(found.corners, ZOOM):
        cv2.circle(image, centre, 3 * ZOOM, CORNER, 2, cv2.LINE_AA)
    return image


def draw_photograph(found: PhotographStructure) -> Array:
    """A BGR image in which segments and vanishing points have their direction's colour."""
    image = cv2.cvtColor((found.image * DIMMING).astype(np.uint8), cv2.COLOR_GRAY2BGR)
    for (start, end), axis in zip(_pixels(found.segments), found.directions.followed, strict=True):
        colour, width = (UNASSIGNED, 1) if axis < 0 else (PHOTOGRAPH_COLOURS[axis], 2)
        cv2.line(image, start, end, colour, width, cv2.LINE_AA)
    for vector, colour in zip(found.directions.vectors, PHOTOGRAPH_COLOURS, strict=False):
        if found.camera.sees(ahead := vector * np.sign(vector[2])):
            centre = _pixels(found.camera.project(ahead))
            cv2.circle(image, centre, RING_RADIUS, colour, 2, cv2.LINE_AA)
    return image


def _pixels(points: Array, zoom: int = 1) -> list:
    """The nearest whole pixels in the enlarged image, as OpenCV takes them."""
    return np.rint((points + 0.5) * zoom - 0.5).astype(int).tolist()


def _tint_regions(image: Array, surface: Surface, directions: Array, colours: Array) -> None:
    of_region = nearest_direction(se3.unit(surface.region_coefficients), directions)
    of_cell = np.append(of_region, -1)[surface.regions]
    # All stays in bytes: in floats, this picture would set the peak of a run's memory.
    paint, tinted = _by_pixel(colours.astype(np.uint8)[of_cell]), _by_pixel(of_cell[..., None] >= 0)
    covered = image[: paint.shape[0], : paint.shape[1]]
    np.copyto(covered, cv2.addWeighted(covered, 1 - TINT, paint, TINT, 0.0), where=tinted)


def _by_pixel(cells: Array) -> Array:
    return cells.repeat(CELL * ZOOM, axis=0).repeat(CELL * ZOOM, axis=1)
