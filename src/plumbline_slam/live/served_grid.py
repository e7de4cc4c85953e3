"""The grid that is published and saved: the map's, or the user's edited copy of a stored one."""

from contextlib import suppress

from plumbline_slam.core.errors import InputError
from plumbline_slam.live.map_store import MapStore, Stored
from plumbline_slam.map.grid.edits import EditedGrid, edit_times
from plumbline_slam.map.slam_map import Map, OccupancyGrid

WATCH_PERIOD = 1.0
"""Seconds between two looks at the grid's files while localising."""


class ServedGrid:
    def __init__(self, map_store: MapStore | None) -> None:
        self._map_store = map_store
        self._stored: Stored | None = None
        self._edits: EditedGrid | None = None
        self._times: list[int] = []
        self._due = 0.0
        self.changes = 0
        self.fault = ""
        """Why the grid's file is not used."""

    @property
    def note(self) -> str:
        if self.fault:
            instead = "its last usable version" if self._edits else "the map's own"
            return f"the grid's file is not used, and {instead} is served: {self.fault}"
        return f"the edited grid {self._edits.source} is served" if self._edits else ""

    def of(self, slam_map: Map) -> OccupancyGrid:
        return self._edits.applied_to(slam_map.grid) if self._edits else slam_map.grid

    def read(self, stored: Stored | None, run: int = 0) -> None:
        """`run` is the incarnation of tracking that works on `stored`, if it is known."""
        before = self._edits if stored is self._stored else None
        self.changes += 1
        self._stored, self._edits, self.fault = stored, None, ""
        if stored is None or self._map_store is None:
            return
        self._times = self._edit_times()
        try:
            self._edits = self._map_store.edits(stored, run)
        except InputError as error:
            self._edits, self.fault = before, str(error)

    def watch(self, now: float) -> None:
        """While mapping, the files are this run's own saves, and are not read again."""
        if self._stored and self._stored.localize and now >= self._due:
            self._due = now + WATCH_PERIOD
            if self._edit_times() != self._times:
                self.read(self._stored)

    def _edit_times(self) -> list[int]:
        with suppress(InputError, OSError):
            if self._map_store and self._stored:
                return edit_times(
                    self._map_store.named_grid or self._stored.source.with_suffix(".yaml")
                )
        return []
