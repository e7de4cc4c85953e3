"""A table with amortised constant-time appends."""

from typing import Generic

import numpy as np

from plumbline_slam.core.arrays import Array, Table, rows_of

SPARE = 0.5
"""Spare capacity added on reallocation, as a fraction of the length."""


class Growing(Generic[Table]):
    """`rows` is a table as in `arrays`. Its columns may be written to, until the next `add`."""

    def __init__(self, empty: Table) -> None:
        self.rows = self._room = empty
        self._count = 0

    def add(self, new: Table) -> None:
        start, room = self._count, dict(vars(self._room))
        for name, column in vars(new).items():
            room[name] = written(room[name], start, column)
            self._count = start + len(column)
        self._room = type(new)(**room)
        self.rows = rows_of(self._room, slice(self._count))


def written(room: Array, start: int, rows: Array) -> Array:
    """`room`, or a longer copy if need be, with `rows` from `start` on."""
    end = start + len(rows)
    if end > len(room):
        full, room = room, np.empty((end + int(SPARE * end), *room.shape[1:]), room.dtype)
        room[:start] = full[:start]
    room[start:end] = rows
    return room
