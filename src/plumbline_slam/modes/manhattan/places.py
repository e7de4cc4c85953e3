"""Loop closing's keyframe database, with a spatial index on position and heading."""

import math
from collections import defaultdict
from itertools import chain, product

import numpy as np

from plumbline_slam.backend.line_tables import RecordTable
from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.image import global_descriptor
from plumbline_slam.modes.manhattan.messages import KnownLines, LineLoopQuery

EDGE_LENGTH = 3.0
"""Path length in metres assigned to a covisibility or loop edge."""
SECTORS = 9
CELL = np.array([3.0, 3.0, math.tau / SECTORS])
"""Cell size of the index, in x, y and yaw."""

PLACE = np.dtype(
    [
        ("id", "i8"),
        ("pose", "f8", 3),
        ("path", "f8"),  # metres from the first keyframe
        ("remove", "f8"),  # the same by the shortest route, with covisibility and loop edges
        ("variance", "f8"),
        ("tied_to", "i8"),  # a row
        ("known", "i8"),  # how many landmarks it saw
        ("cell", "i8", 3),
        ("gist", "u8", (len(global_descriptor.CROPS), global_descriptor.WORDS)),
    ]
)


class Places:
    """The keyframe table, with one row for each of mapping's nodes."""

    def __init__(self) -> None:
        self._table = RecordTable(PLACE)
        self._cells: defaultdict[tuple[int, ...], set[int]] = defaultdict(set)
        self.known: dict[int, KnownLines] = {}
        """Each keyframe's landmarks, by id."""
        self.max_graph_distance = 0.0

    @property
    def rows(self) -> Array:
        return self._table.rows

    def row_of(self, ids: Array | int) -> Array:
        return np.asarray(np.searchsorted(self.rows["id"], ids))

    def add(self, place: LineLoopQuery, pose: Array) -> None:
        rows, path, graph_distance = self.rows, 0.0, 0.0
        tied_to = self.row_of(place.tied_to if place.looped_to < 0 else place.looped_to)
        if len(rows):
            step = math.dist(rows["pose"][-1, :2], pose[:2])
            path, graph_distance = rows["path"][-1] + step, rows["remove"][-1] + step
        if tied_to < len(rows):
            graph_distance = min(graph_distance, rows["remove"][tied_to] + EDGE_LENGTH)
        self.max_graph_distance, cell = (
            max(self.max_graph_distance, graph_distance),
            _cells_of(pose),
        )
        row = place.id, pose, path, graph_distance, place.variance, tied_to, 0, cell, place.gist
        self._table.extend(np.array([row], PLACE))
        self._cells[tuple(cell.tolist())].add(place.id)
        self.known[place.known_at] = place.known
        self.rows["known"][self.row_of(place.known_at)] = len(place.known.axis)

    def move(self, poses: Array) -> None:
        """Set the poses of the last `len(poses)` rows."""
        rows, cells = self.rows[len(self.rows) - len(poses) :], _cells_of(poses)
        for k in np.flatnonzero((cells != rows["cell"]).any(axis=1)).tolist():
            self._cells[tuple(rows["cell"][k].tolist())].remove(rows["id"][k])
            self._cells[tuple(cells[k].tolist())].add(int(rows["id"][k]))
        rows["pose"], rows["cell"] = poses, cells

    def prune(self, repeats: Array, ties: Array) -> None:
        """Remove pruned keyframes. The arguments are as in `LineLoopQuery`."""
        rows, (gone, replacements) = self.rows, self.row_of(repeats).T
        for row in rows[gone]:
            self._cells[tuple(row["cell"].tolist())].remove(row["id"])
            self.known.pop(row["id"], None)
        stand_ins, stays = np.arange(len(rows)), np.ones(len(rows), bool)
        stand_ins[gone], stays[gone] = replacements, False
        earlier, later = self.row_of(ties).T
        rows["tied_to"][later] = earlier
        rows["tied_to"] = (stays.cumsum() - 1)[stand_ins[rows["tied_to"]]]
        rows["variance"][stays] = np.diff(rows["variance"].cumsum()[stays], prepend=0.0)
        self._table.keep(stays)

    def near(self, pose: Array, metres: float, radians: float) -> Array:
        """The rows, ascending, of all keyframes within these limits of a pose, and some beyond."""
        reach = np.array([metres, metres, radians])
        low, high = np.floor([(pose - reach) / CELL, (pose + reach) / CELL]).astype(int).tolist()
        xs, ys, turns = (range(first, last + 1) for first, last in zip(low, high, strict=True))
        if len(xs) * len(ys) > len(self.rows):
            return np.arange(len(self.rows))
        cells = product(xs, ys, {turn % SECTORS for turn in turns})
        ids = chain.from_iterable(self._cells.get(cell, ()) for cell in cells)
        return self.row_of(np.sort(np.fromiter(ids, np.int64)))


def _cells_of(poses: Array) -> Array:
    cells = np.floor(poses / CELL).astype(np.int64)
    cells[..., 2] %= SECTORS
    return cells
