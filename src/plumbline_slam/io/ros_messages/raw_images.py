"""The pixels of a sensor_msgs/Image, in any encoding and layout that cameras send."""

import re
from typing import Any, NamedTuple

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.io.pixels import DamagedImageError, check_claimed_size

MAX_SURPLUS = 0.25
"""Maximum share of surplus bytes. Drivers round their buffers up; more means a wrong header."""


class _Layout(NamedTuple):
    dtype: str
    channels: int
    to_bgr: int | None = None
    half_planes: int = 2
    """The data's length, in halves of `height` rows. Planar YUV has chroma after the image."""


# OpenCV names a Bayer pattern from the second row and column, and ROS from the first.
_BAYER = {
    "rggb": cv2.COLOR_BayerBG2BGR,
    "bggr": cv2.COLOR_BayerRG2BGR,
    "gbrg": cv2.COLOR_BayerGR2BGR,
    "grbg": cv2.COLOR_BayerGB2BGR,
}
_LAYOUTS = {
    "32fc1": _Layout("f4", 1),
    "64fc1": _Layout("f8", 1),
    "yuv422": _Layout("u1", 2, cv2.COLOR_YUV2BGR_UYVY),
    "uyvy": _Layout("u1", 2, cv2.COLOR_YUV2BGR_UYVY),
    "yuv422_yuy2": _Layout("u1", 2, cv2.COLOR_YUV2BGR_YUY2),
    "yuyv": _Layout("u1", 2, cv2.COLOR_YUV2BGR_YUY2),
    "nv12": _Layout("u1", 1, cv2.COLOR_YUV2BGR_NV12, half_planes=3),
    "nv21": _Layout("u1", 1, cv2.COLOR_YUV2BGR_NV21, half_planes=3),
    "nv24": _Layout("u1", 1, half_planes=6),
} | {
    name: layout
    for bits, dtype in ((8, "u1"), (16, "u2"))
    for name, layout in {
        f"mono{bits}": _Layout(dtype, 1),
        f"bgr{bits}": _Layout(dtype, 3),
        f"bgra{bits}": _Layout(dtype, 4),
        f"rgb{bits}": _Layout(dtype, 3, cv2.COLOR_RGB2BGR),
        f"rgba{bits}": _Layout(dtype, 4, cv2.COLOR_RGBA2BGR),
        **{f"{bits}uc{channels}": _Layout(dtype, channels) for channels in (1, 3, 4)},
        **{f"bayer_{order}{bits}": _Layout(dtype, 1, code) for order, code in _BAYER.items()},
    }.items()
}


def encoding_name(text: str) -> str:
    """In lower case, and with the count of channels that ROS takes for one if it is left out."""
    name = text.strip().lower()
    return f"{name}1" if re.fullmatch(r"\d\d?[usf]c", name) else name


def raw_pixels(message: Any) -> Array:
    """A copy of the pixels with their own bit depth: one channel, BGR or BGRA."""
    encoding = encoding_name(message.encoding)
    layout = _LAYOUTS.get(encoding)
    if layout is None:
        fault = InputError if len(message.data) else DamagedImageError
        raise fault(
            f"the image encoding {message.encoding[:40]!r} is not read; record rgb8, bgr8, mono8, "
            "Bayer or YUV colour, and 16UC1 or 32FC1 depth"
        )
    width, height = int(message.width), int(message.height)
    check_claimed_size(width, height)
    is_420 = layout.half_planes == 3
    if (width % 2 and (is_420 or layout.channels == 2)) or (height % 2 and is_420):
        # OpenCV 4.6 would read past each row's end.
        raise DamagedImageError(f"a {encoding} image cannot be {width}x{height}, an odd size")
    dtype = np.dtype((">" if message.is_bigendian else "<") + layout.dtype)
    row_bytes = width * layout.channels * dtype.itemsize
    rows = _padded_rows(message, height * layout.half_planes // 2, row_bytes)
    if encoding == "nv24":
        return _from_nv24(rows, width, height)
    pixels = rows[:, :row_bytes].copy().view(dtype).astype(layout.dtype, copy=False)
    if layout.channels > 1:
        pixels = pixels.reshape(height, width, layout.channels)
    return _converted(pixels, layout.to_bgr)


def as_bgr(pixels: Array, encoding: str) -> Array:
    """Pixels that came out of an image file, which was handed them in this encoding."""
    if pixels.ndim == 3:
        return _converted(pixels, cv2.COLOR_RGB2BGR if encoding.startswith("rgb") else None)
    is_mosaic = encoding.startswith("bayer") and encoding in _LAYOUTS
    return _converted(pixels, _LAYOUTS[encoding].to_bgr if is_mosaic else None)


def _padded_rows(message: Any, count: int, row_bytes: int) -> Array:
    data, step = np.frombuffer(message.data, np.uint8), int(message.step)
    if len(data) == count * row_bytes:
        # There is no room for padding, whatever a careless sender put in `step`.
        step = row_bytes
    if step < row_bytes or not 0 < count * step <= len(data) <= count * step * (1 + MAX_SURPLUS):
        raise DamagedImageError(
            f"{len(data)} bytes in rows of {step} do not make a "
            f"{message.width}x{message.height} {message.encoding.strip()} image"
        )
    return data[: count * step].reshape(count, step)


def _from_nv24(rows: Array, width: int, height: int) -> Array:
    """Decode NV24. OpenCV has limited-range YUV only subsampled, so each pixel is doubled."""
    luma, chroma = rows[:height, :width], rows[height:].reshape(height, -1)[:, : 2 * width]
    doubled = np.dstack([luma.repeat(2, axis=1), chroma])
    return np.ascontiguousarray(_converted(doubled, cv2.COLOR_YUV2BGR_YUY2)[:, ::2])


def _converted(pixels: Array, code: int | None) -> Array:
    try:
        return pixels if code is None else cv2.cvtColor(pixels, code)
    except cv2.error as error:
        raise DamagedImageError("the image's size does not suit its encoding") from error
