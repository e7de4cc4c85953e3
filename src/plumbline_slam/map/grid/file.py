"""The occupancy grid as Nav2's map server reads it."""

from pathlib import Path

import numpy as np
import yaml

from plumbline_slam.core.files import ResultSet, replacing
from plumbline_slam.map.slam_map import FREE, OCCUPIED, OccupancyGrid

OCCUPIED_GREY, FREE_GREY, UNKNOWN_GREY = 0, 254, 205
OCCUPIED_THRESHOLD = 0.65
FREE_THRESHOLD = 0.196
"""The unknown grey reads as 0.19608, so any higher threshold would load it as free."""


def claim_grid(results: ResultSet, name: str, source: str = "") -> Path:
    """Where `save_grid` is to write the YAML file of this name, as a member of `results`."""
    return results.claim(name, Path(name).with_suffix(".pgm").name, source=source)


def save_grid(path: Path, grid: OccupancyGrid) -> None:
    """Write the YAML file at `path`, and the PGM image beside it."""
    image_path = path.with_suffix(".pgm")
    known = [grid.cells == OCCUPIED, grid.cells == FREE]
    pixels = np.select(known, [OCCUPIED_GREY, FREE_GREY], UNKNOWN_GREY).astype(np.uint8)
    # Only a grid that the user edited has values between free and occupied.
    is_raw = bool(((grid.cells > FREE) & (grid.cells < OCCUPIED)).any())
    pixels = grid.cells.astype(np.uint8) if is_raw else pixels
    header = f"P5\n{pixels.shape[1]} {pixels.shape[0]}\n255\n".encode()
    with replacing(image_path) as scratch:
        scratch.write_bytes(header + pixels[::-1].tobytes())
    description = {
        "image": image_path.name,
        "mode": "raw" if is_raw else "trinary",
        "resolution": grid.resolution,
        "origin": [*grid.origin.round(6).tolist(), 0.0],
        "negate": 0,
        "occupied_thresh": OCCUPIED_THRESHOLD,
        "free_thresh": FREE_THRESHOLD,
    }
    with replacing(path) as scratch:
        scratch.write_text(yaml.safe_dump(description, sort_keys=False, default_flow_style=None))
