"""The array type used in annotations, and tables of arrays."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Table = TypeVar("Table")


def rows_of(table: Table, which: Array | slice) -> Table:
    """Some rows of a table: a dataclass whose fields are arrays of one length."""
    return type(table)(**{name: column[which] for name, column in vars(table).items()})


def joined(*tables: Table) -> Table:
    """The rows of several tables of one type, one after the other."""
    columns = {name: [vars(table)[name] for table in tables] for name in vars(tables[0])}
    return type(tables[0])(**{name: np.concatenate(parts) for name, parts in columns.items()})


def stretches(mask: Array) -> Array:
    """The first index of each run of set values, and the index after its last (Nx2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def pairs_of(count: int) -> tuple[Array, ...]:
    """As `np.triu_indices(count, 1)`, at a fraction of its cost for a few."""
    numbers = np.arange(count)
    return np.nonzero(numbers[:, None] < numbers)
