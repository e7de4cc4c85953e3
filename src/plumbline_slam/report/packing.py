"""Arrays and images in forms that a page can hold."""

import base64
from typing import Any

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array

COORDINATE_DECIMALS = 4
"""Metres are written to a tenth of a millimetre."""
PHOTO_MAX_WIDTH = 640
"""Wider frames are scaled down to this many pixels."""
PHOTO_JPEG_QUALITY = 88
"""High enough to keep the colour of thin lines."""
_LARGEST_STEP_COUNT = np.iinfo(np.uint16).max


def _base64(content: Array | bytes) -> str:
    return base64.b64encode(bytes(content)).decode("ascii")


def finite_rows(values: Array) -> Array:
    """A mask of the entries along the first axis that hold no NaN or infinity."""
    return np.asarray(np.isfinite(values).all(axis=tuple(range(1, values.ndim))))


def coordinates(metres: Array) -> list[Any]:
    """Nested lists of short numbers."""
    return np.round(metres.astype(float), COORDINATE_DECIMALS).tolist()


def packed_cloud(points: Array, shades: Array) -> dict[str, Any]:
    """Seven bytes a point: `point = corner + step * counts`, with little-endian 16-bit counts."""
    corner = points.min(axis=0).astype(float) if len(points) else np.zeros(3)
    step = float((points - corner).max(initial=0.0)) / _LARGEST_STEP_COUNT or 1.0
    return {
        "corner": corner.tolist(),
        "step": step,
        "counts": _base64(np.rint((points - corner) / step).astype("<u2")),
        "shades": _base64(shades.astype(np.uint8)),
    }


def data_uri(kind: str, content: Array | bytes) -> str:
    """An image file's content as a URI. `kind` is its MIME subtype."""
    return f"data:image/{kind};base64,{_base64(content)}"


def photo_uri(image: Array) -> str:
    """A camera frame as a compact `data:` URI."""
    height, width = image.shape[:2]
    if width > PHOTO_MAX_WIDTH:
        size = (PHOTO_MAX_WIDTH, max(1, round(height * PHOTO_MAX_WIDTH / width)))
        image = cv2.resize(image, size, interpolation=cv2.INTER_AREA)
    jpeg = cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, PHOTO_JPEG_QUALITY])[1]
    return data_uri("jpeg", jpeg)
