"""A stored map's grid as the user has edited it, and carrying the edits into an extended map.

The map's file always holds the grid as it was measured, so the edits are where the two differ.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import scipy  # It loads `ndimage` on first use.

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files.results import is_as_written
from plumbline_slam.map.grid.cells import cells_at, centres_of, values_at
from plumbline_slam.map.grid.extent import extended
from plumbline_slam.map.grid.reading import grid_files, load_grid
from plumbline_slam.map.slam_map import FREE, OCCUPIED, UNKNOWN, Map, OccupancyGrid

IMAGES = ".pgm", ".png"
WALL_TOLERANCE, MIN_SHARED_WALLS = 0.1, 0.5
"""A grid of another extent is a map's if, to within these metres, it has this share of its
obstacles."""


@dataclass(frozen=True, eq=False)
class EditedGrid:
    source: Path
    edited: OccupancyGrid
    measured: OccupancyGrid
    """The grid to which the edits were made."""

    def applied_to(self, grown: OccupancyGrid) -> OccupancyGrid:
        """The edited grid, with its unknown cells filled by those that `grown` has added."""
        known = centres_of(grown.cells != UNKNOWN, grown)
        added = known[values_at(self.measured.cells, self.measured, known) == UNKNOWN]
        if not len(added):
            return self.edited
        grid = extended(self.edited, added)
        blank = centres_of(grid.cells == UNKNOWN, grid)
        blank = blank[values_at(self.measured.cells, self.measured, blank) == UNKNOWN]
        cells = grid.cells.copy()
        cells[cells_at(grid, blank)] = values_at(grown.cells, grown, blank)
        # Sampling would miss a thin wall if the edited grid is the coarser one.
        walls = added[values_at(grown.cells, grown, added) == OCCUPIED]
        walls = walls[values_at(grid.cells, grid, walls, outside=FREE) == UNKNOWN]
        cells[cells_at(grid, walls)] = OCCUPIED
        return replace(grid, cells=cells)


def edits_beside(map_file: Path, stored: Map) -> EditedGrid | None:
    """The grid beside a map's file, if it was edited. Raises `InputError` if it is unusable."""
    path, measured = map_file.with_suffix(".yaml"), stored.grid
    if not path.exists():
        return None
    edited = load_grid(path)
    if _has_extent_of(edited, measured):
        is_same = np.array_equal(edited.cells, measured.cells)
        return None if is_same else EditedGrid(path, edited, measured)
    if all(map(is_as_written, grid_files(path))) and not is_as_written(map_file):
        raise InputError(f"{path} was saved with another map than the present {map_file.name}")
    if _shared_walls(edited, measured) < MIN_SHARED_WALLS:
        raise InputError(
            f"{path} does not line up with {map_file.name}; after cropping or scaling its image, "
            "correct its origin and resolution"
        )
    return EditedGrid(path, edited, _as_it_was(stored, edited))


def edits_in(path: Path, stored: Map, is_extended: bool) -> EditedGrid:
    """The grid that the user names, by its YAML file or by the image of the same name."""
    edited = load_grid(_description_of(path))
    may_be_older = is_extended and not _has_extent_of(edited, stored.grid)
    return EditedGrid(path, edited, _as_it_was(stored, edited) if may_be_older else stored.grid)


def edit_times(path: Path) -> list[int]:
    """When the grid's two files last changed, in nanoseconds."""
    return [file.stat().st_ctime_ns for file in grid_files(_description_of(path))]


def _description_of(path: Path) -> Path:
    return path.with_suffix(".yaml") if path.suffix.lower() in IMAGES else path


def _as_it_was(stored: Map, edited: OccupancyGrid) -> OccupancyGrid:
    """The map's grid without later rooms: the regions that `edited` lacks, and have a keyframe."""
    grid = stored.grid
    is_known, is_lacking = grid.cells != UNKNOWN, np.zeros(grid.cells.shape, bool)
    is_lacking[is_known] = values_at(edited.cells, edited, centres_of(is_known, grid)) == UNKNOWN
    regions = scipy.ndimage.label(is_lacking, np.ones((3, 3)))[0]
    visited = values_at(regions, grid, stored.keyframes.positions[:, :2], outside=0)
    is_later = is_lacking & np.isin(regions, visited)
    return replace(grid, cells=np.where(is_later, np.int8(UNKNOWN), grid.cells))


def _has_extent_of(grid: OccupancyGrid, other: OccupancyGrid) -> bool:
    def placement(each: OccupancyGrid) -> Array:
        return np.array([*each.cells.shape, *each.origin, each.resolution])

    return bool(np.abs(placement(grid) - placement(other)).max() < 1e-4)


def _shared_walls(edited: OccupancyGrid, measured: OccupancyGrid) -> float:
    side = 2 * round(WALL_TOLERANCE / edited.resolution) + 1
    near = scipy.ndimage.maximum_filter(edited.cells, side)
    found = values_at(near, edited, centres_of(measured.cells == OCCUPIED, measured)) == OCCUPIED
    return float(found.mean()) if len(found) else 1.0
