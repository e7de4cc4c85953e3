"""A temporary on-disk store for bag data that is too large to keep in memory."""

import sqlite3
import weakref
from collections.abc import Sequence
from typing import Any

from plumbline_slam.core.errors import InputError


class Spool:
    """Records in series, which are written in any order and read back by their stamps."""

    def __init__(self) -> None:
        # With no name, SQLite keeps a small cache in memory, and the rest in a file of its own.
        self._database = sqlite3.connect("", check_same_thread=False)
        weakref.finalize(self, self._database.close)
        self._count = 0
        self._run("PRAGMA journal_mode = OFF")
        self._run("CREATE TABLE records (series, stamp, number INTEGER PRIMARY KEY, data)")
        self._run("CREATE INDEX by_stamp ON records (series, stamp)")

    def add(self, series: int, stamp: int, data: bytes) -> int:
        """Returns the record's number, which counts up over all series."""
        self._count += 1
        self._run("INSERT INTO records VALUES (?, ?, ?, ?)", (series, stamp, self._count, data))
        return self._count

    def between(self, series: int, after: int, until: int) -> list[tuple[int, int, bytes]]:
        """The number, stamp and data of each record with a stamp in (`after`, `until`]."""
        return self._run(
            "SELECT number, stamp, data FROM records WHERE series = ? AND stamp > ? AND stamp <= ? "
            "ORDER BY stamp, number",
            (series, int(after), int(until)),
        )

    def beyond(self, series: int, stamp: int, count: int) -> int:
        """The stamp that is `count` stamps later, or earlier if negative; or the last there is."""
        side, order = (">", "ASC") if count > 0 else ("<", "DESC")
        rows = self._run(
            f"SELECT DISTINCT stamp FROM records WHERE series = ? AND stamp {side} ? "
            f"ORDER BY stamp {order} LIMIT ?",
            (series, int(stamp), abs(count)),
        )
        return rows[-1][0] if rows else stamp

    def _run(self, statement: str, values: Sequence[Any] = ()) -> list[Any]:
        try:
            return self._database.execute(statement, values).fetchall()
        except sqlite3.Error as error:
            raise InputError(
                f"cannot keep the bag's transforms and ranges in a temporary file: {error}; "
                "set TMPDIR to a folder with free space"
            ) from error
