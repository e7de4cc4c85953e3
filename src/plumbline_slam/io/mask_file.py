"""A mask image, in which black marks what is to be ignored, as in OpenCV and COLMAP."""

from pathlib import Path

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files.reading import MEGABYTE, read_bytes
from plumbline_slam.frontend.image.masks import resized
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.io.calibration.camera_info import has_aspect
from plumbline_slam.io.pixels import decode_file

MAX_BYTES = 256 * MEGABYTE
MAX_GREY_SHARE = 0.1
"""Maximum share of mid-grey pixels. Soft brushes and compression leave few, a photograph more."""
CURE = "paint what is to be ignored black, and all else white"


class MaskFile:
    """The setting `input.mask`, read and checked."""

    def __init__(self, name: str) -> None:
        self._name = f"input.mask: {name}"
        try:
            data = read_bytes(Path(name).expanduser(), MAX_BYTES)
        except (InputError, RuntimeError) as error:
            raise InputError(f"input.mask: {error}") from error
        try:
            self._is_black = _black_pixels(decode_file(data))
        except InputError as error:
            raise InputError(f"{self._name}: {error}") from error
        self._fitted = self._is_black

    def fitted(self, camera: Camera) -> Array:
        """As `Frame.mask`, and the same array for as long as the camera keeps its size."""
        if self._fitted.shape != (camera.height, camera.width):
            height, width = self._is_black.shape
            if not has_aspect(camera, width, height):
                raise InputError(
                    f"{self._name} is {width}x{height}, but the images are "
                    f"{camera.width}x{camera.height}, another aspect; paint it on one of them"
                )
            self._fitted = resized(self._is_black, (camera.width, camera.height))
        return self._fitted


def _black_pixels(pixels: Array) -> Array:
    """White is the brightest value, so that masks of 0 and 1 serve too."""
    channels = np.nan_to_num(np.atleast_3d(pixels).astype(np.float32), posinf=0, neginf=0)
    has_alpha = channels.shape[2] in (2, 4)
    shade = channels[..., : -1 if has_alpha else None].max(axis=2)
    full = 1.0 if pixels.dtype.kind == "f" else np.iinfo(pixels.dtype).max
    is_clear = channels[..., -1] < full / 2 if has_alpha else np.zeros(shade.shape, bool)
    shade[is_clear] = full
    if not shade.max() > 0:
        raise InputError(f"it is all black, so nothing would be left of the images; {CURE}")
    shade /= shade.max()
    if ((shade > 0.25) & (shade < 0.75)).mean() > MAX_GREY_SHARE:
        raise InputError(f"much of it is neither black nor white; {CURE}")
    is_black = shade < 0.5
    if is_clear.any() and not is_black.any():
        raise InputError(f"none of it is black, and what is transparent counts as white; {CURE}")
    return is_black
