"""Selecting some keyframes' rows from a run's measurements, which refer to each other by index."""

from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from plumbline_slam.core.arrays import Array, rows_of
from plumbline_slam.map.slam_map import Map


class Selection:
    """Masks are over a table's rows as they are in `run`, which stays whole."""

    def __init__(self, run: Map, keyframes: Array) -> None:
        self.run, self.keyframes = run, keyframes
        self.arrays = dict(run.mode_arrays)

    def keep(self, rows: Array, *patterns: str) -> None:
        """Keep only `rows` of the arrays whose names match a shell pattern."""
        for name, array in self.arrays.items():
            if any(fnmatchcase(name, pattern) for pattern in patterns):
                self.arrays[name] = array[rows]

    def renumber(self, rows: Array, *names: str) -> None:
        """Remap arrays of indices into a table. -1 stands for none, and for a dropped row."""
        numbers = np.append(np.where(rows, rows.cumsum() - 1, -1), -1)
        for name in names:
            self.arrays[name] = numbers[self.arrays[name]].astype(self.arrays[name].dtype)

    def recount(self, rows: Array, *names: str) -> None:
        """Remap arrays that count the rows of a table before some position."""
        before = np.append(0, rows.cumsum())
        for name in names:
            self.arrays[name] = before[self.arrays[name]].astype(self.arrays[name].dtype)

    def keep_owned(self, owners: str, *patterns: str) -> Array:
        """Filter a table whose rows each refer to one or two keyframes. Returns the row mask."""
        ids = self.run.mode_arrays[owners]
        stays = np.append(self.keyframes, True)[ids]
        rows = np.asarray(stays.all(axis=1)) if stays.ndim > 1 else stays
        self.keep(rows, *patterns)
        self.renumber(self.keyframes, owners)
        return rows

    def keep_counted(self, counts: str, *patterns: str) -> None:
        """Filter a table in keyframe order, with the rows per keyframe in the array `counts`."""
        whole = self.arrays.pop(counts)
        self.keep(np.repeat(self.keyframes, whole), *patterns)
        self.arrays[counts] = whole[self.keyframes]

    def keep_named(self, ids: str, count: int, *patterns: str) -> Array:
        """Keep the rows, of `count`, to which the array `ids` still refers. Returns their mask."""
        rows = np.isin(np.arange(count), self.arrays[ids])
        self.keep(rows, *patterns)
        self.renumber(rows, ids)
        return rows

    def map(self) -> Map:
        """The run with the chosen keyframes alone, the loops among them, and the arrays as cut."""
        run, numbers = self.run, self.keyframes.cumsum() - 1
        loops = numbers[run.loops[self.keyframes[run.loops].all(axis=1)]]
        keyframes = rows_of(run.keyframes, self.keyframes)
        return replace(run, keyframes=keyframes, loops=loops, mode_arrays=self.arrays)
