"""The lines and vanishing directions of a single photograph."""

from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.image.rectify import Rectifier
from plumbline_slam.frontend.lines.segments import SegmentDetector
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
DETECTION_SCALE = 0.6
"""LSD works on the image reduced by this: twice as quick as at its usual 0.8, and as exact."""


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
    rectifier = _rectifier(camera)
    image = rectifier.image(photograph)
    segments = SegmentDetector(DETECTION_SCALE, MIN_LENGTH, MAX_SEGMENTS).detect(image)
    directions = find_orthogonal_directions(segments, rectifier.camera)
    return PhotographStructure(image, rectifier.camera, segments, directions)


def _reduced(photograph: Array, camera: Camera) -> tuple[Array, Camera]:
    size = np.array([camera.width, camera.height])
    if size.max() <= MAX_SIDE:
        return photograph, camera
    width, height = np.rint(size * MAX_SIDE / size.max()).clip(1).astype(int).tolist()
    reduced = cv2.resize(photograph, (width, height), interpolation=cv2.INTER_AREA)
    return reduced, camera.resized(width, height, width / camera.width, height / camera.height)


@lru_cache(maxsize=1)
def _rectifier(camera: Camera) -> Rectifier:
    return Rectifier(camera, camera.width)
