"""The lines and vanishing directions of a single photograph."""

from dataclasses import dataclass

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.image.rectify import rectifier_for
from plumbline_slam.frontend.lines.edge_lines import detect_segments
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.structure.orthogonal_directions import (
    OrthogonalDirections,
    find_orthogonal_directions,
)

MAX_SIDE = 800
"""Pixels. A larger photograph is reduced to this."""
MIN_LENGTH = 0.02
"""Shortest segment, as a share of the image's diagonal."""
MAX_SEGMENTS = 500


@dataclass(frozen=True)
class PhotographStructure:
    image: Array
    """The working image: grey, undistorted and reduced."""
    camera: Camera
    """Its ideal camera."""
    segments: Array
    """Nx2x2 end points in its pixels, the longest first."""
    directions: OrthogonalDirections


def find_structure(photograph: Array, camera: Camera) -> PhotographStructure:
    """`photograph` is the raw, distorted image, uint8 grey or BGR, of `camera`'s size."""
    photograph, camera = _reduced(photograph, camera)
    rectifier = rectifier_for(camera, camera.width)
    image = rectifier.image(photograph)
    segments = detect_segments(image, None, MIN_LENGTH, MAX_SEGMENTS)
    directions = find_orthogonal_directions(segments, rectifier.camera)
    return PhotographStructure(image, rectifier.camera, segments, directions)


def _reduced(photograph: Array, camera: Camera) -> tuple[Array, Camera]:
    size = np.array([camera.width, camera.height])
    if size.max() <= MAX_SIDE:
        return photograph, camera
    width, height = np.rint(size * MAX_SIDE / size.max()).clip(1).astype(int).tolist()
    reduced = cv2.resize(photograph, (width, height), interpolation=cv2.INTER_AREA)
    return reduced, camera.resized(width, height, width / camera.width, height / camera.height)
