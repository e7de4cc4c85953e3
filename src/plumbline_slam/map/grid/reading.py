"""Reading a grid's YAML file and image by the rules of Nav2's map server (`map_io.cpp`, Jazzy)."""

import io
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files import read_bytes, read_yaml
from plumbline_slam.core.files.reading import MEGABYTE
from plumbline_slam.map.grid.extent import MAX_CELLS, MAX_SIDE
from plumbline_slam.map.slam_map import FREE, OCCUPIED, UNKNOWN, OccupancyGrid

MAX_IMAGE_BYTES = 256 * MEGABYTE
IMAGE_FORMATS = ("PPM", "PNG", "BMP", "JPEG", "TIFF")
"""As Pillow names them; PPM includes PGM."""


class _Description(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True)

    image: str = Field(min_length=1)
    resolution: float = Field(ge=0.001, le=100.0)
    origin: tuple[float, float, float]
    negate: bool
    occupied_thresh: float = Field(ge=0.0, le=1.0)
    free_thresh: float = Field(ge=0.0, le=1.0)
    mode: Literal["trinary", "scale", "raw"] = "trinary"


def load_grid(path: Path) -> OccupancyGrid:
    """The grid that the YAML file at `path` describes. Raises `InputError` with the reason."""
    description = _described(path)
    grey, is_opaque = _pixels(path.parent / Path(description.image).expanduser())
    cells = _cell_values(description)[grey]
    if description.mode != "raw":
        cells[~is_opaque] = UNKNOWN
    origin = np.array(description.origin[:2])
    return OccupancyGrid(np.ascontiguousarray(cells[::-1]), description.resolution, origin)


def grid_files(path: Path) -> tuple[Path, Path]:
    """The YAML file at `path`, and the image that it names."""
    return path, path.parent / Path(_described(path).image).expanduser()


def _described(path: Path) -> _Description:
    values = read_yaml(path)
    if isinstance(values.get("mode"), str):
        values["mode"] = values["mode"].lower()
    try:
        description = _Description.model_validate(values)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"{path}: {fault['loc'][0]}: {fault['msg']}") from error
    if description.origin[2]:
        raise InputError(f"{path}: the origin's yaw must be 0, since Nav2's costmaps ignore it")
    if description.free_thresh >= description.occupied_thresh:
        raise InputError(f"{path}: free_thresh must be less than occupied_thresh")
    return description


def _cell_values(description: _Description) -> Array:
    """The cell's value for each of the 256 greys."""
    greys = np.arange(256)
    if description.mode == "raw":
        return np.where(greys <= OCCUPIED, greys, UNKNOWN).astype(np.int8)
    occupancy = (greys if description.negate else 255 - greys) / 255
    low, high = description.free_thresh, description.occupied_thresh
    between = np.rint(OCCUPIED * (occupancy - low) / (high - low))
    return np.select(
        [occupancy <= low, occupancy >= high],
        [FREE, OCCUPIED],
        between if description.mode == "scale" else UNKNOWN,
    ).astype(np.int8)


def _pixels(path: Path) -> tuple[Array, Array]:
    """Each pixel's 8-bit grey, and whether it is opaque."""
    from PIL import Image

    data = read_bytes(path, MAX_IMAGE_BYTES)
    try:
        image: Image.Image = Image.open(io.BytesIO(data), formats=IMAGE_FORMATS)
        if image.width * image.height > MAX_CELLS or max(image.size) > MAX_SIDE:
            raise Image.DecompressionBombError
        if image.mode.startswith("I"):  # Pillow would clip 16 bits, and not scale them.
            image = Image.fromarray((np.asarray(image) >> 8).astype(np.uint8))
        pixels = np.asarray(image.convert("RGBA").convert("LA"))
    except Image.DecompressionBombError as error:
        limits = f"{MAX_CELLS} cells, and {MAX_SIDE} on a side"
        raise InputError(f"{path} is too large: a grid has at most {limits}") from error
    except (OSError, SyntaxError, ValueError) as error:
        raise InputError(f"{path} is not a whole PGM, PNG, BMP, JPEG or TIFF image") from error
    return pixels[..., 0], pixels[..., 1] == 255
