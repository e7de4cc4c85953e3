"""A photograph with its lines and vanishing directions drawn on it."""

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.report.overlay import UNASSIGNED_BGR, VERTICAL_BGR
from plumbline_slam.structure.photograph import PhotographStructure

DIRECTION_BGR = ((40, 40, 255), VERTICAL_BGR, (40, 220, 40))
"""Red, blue and green: in an upright photograph the second direction is the vertical."""
DIMMING = 0.7
RING_RADIUS = 9
"""Pixels, round a vanishing point."""


def draw_photograph(found: PhotographStructure) -> Array:
    """A BGR image in which segments and vanishing points have their direction's colour."""
    image = cv2.cvtColor((found.image * DIMMING).astype(np.uint8), cv2.COLOR_GRAY2BGR)
    ends = np.rint(found.segments).astype(int).tolist()
    for (start, end), axis in zip(ends, found.directions.followed, strict=True):
        colour, width = (UNASSIGNED_BGR, 1) if axis < 0 else (DIRECTION_BGR[axis], 2)
        cv2.line(image, start, end, colour, width, cv2.LINE_AA)
    for vector, colour in zip(found.directions.vectors, DIRECTION_BGR, strict=False):
        ahead = vector * np.sign(vector[2])
        if found.camera.sees(ahead):
            centre = np.rint(found.camera.project(ahead)).astype(int).tolist()
            cv2.circle(image, centre, RING_RADIUS, colour, 2, cv2.LINE_AA)
    return image
