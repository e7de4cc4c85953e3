"""ArUco markers, through either of OpenCV's two interfaces to them."""

from functools import cache
from typing import Any

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.frontend.board.pattern import Dictionary

MIN_PERIMETER = 32
"""Perimeter of the smallest readable marker, in pixels."""
THRESHOLD_WINDOWS = (7, 23)
"""The two window sizes (pixels) of the adaptive threshold."""


def find_markers(grey: Array, family: Dictionary, count: int) -> tuple[Array, Array]:
    """The ids below `count` that are seen once, and their corners (Nx4x2), clockwise."""
    aruco, dictionary = _aruco(), _dictionary(family, count)
    is_old = not hasattr(aruco, "ArucoDetector")
    parameters = aruco.DetectorParameters_create() if is_old else aruco.DetectorParameters()
    small, large = THRESHOLD_WINDOWS
    parameters.adaptiveThreshWinSizeMin, parameters.adaptiveThreshWinSizeMax = small, large
    parameters.adaptiveThreshWinSizeStep = large - small
    parameters.minMarkerPerimeterRate = MIN_PERIMETER / max(grey.shape)
    if is_old:
        quads, ids, _ = aruco.detectMarkers(grey, dictionary, parameters=parameters)
    else:
        quads, ids, _ = aruco.ArucoDetector(dictionary, parameters).detectMarkers(grey)
    ids = np.empty(0, int) if ids is None else ids.ravel()
    is_kept = (ids < count) & (np.bincount(ids)[ids] == 1)
    return ids[is_kept], np.array(quads, float).reshape(-1, 4, 2)[is_kept]


def marker_cells(family: Dictionary, number: int) -> Array:
    """Which cells of a marker are black, its border included, in rows from the top."""
    aruco, dictionary = _aruco(), _dictionary(family, number + 1)
    draw = getattr(aruco, "generateImageMarker", None) or aruco.drawMarker
    return draw(dictionary, number, dictionary.markerSize + 2) == 0


@cache
def _dictionary(family: Dictionary, count: int) -> Any:
    """The family's smallest dictionary with `count` ids: a smaller one corrects more bit errors."""
    size = next(size for size in (50, 100, 250, 1000) if size >= count)
    name = "DICT_ARUCO_ORIGINAL" if family == "original" else f"DICT_{family.upper()}_{size}"
    return _aruco().getPredefinedDictionary(getattr(_aruco(), name))


def can_read_markers() -> bool:
    """Before version 4.7, OpenCV has ArUco only in builds with the contributed modules."""
    return hasattr(cv2, "aruco")


def _aruco() -> Any:
    if not can_read_markers():
        raise InputError(
            f"this build of OpenCV {cv2.__version__} has no ArUco module, which ChArUco boards "
            "need; install opencv-python-headless 4.7 or newer, or use a plain board"
        )
    return cv2.aruco
