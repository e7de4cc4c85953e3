"""The sessions that one map holds. Each keeps its own measurements, in its own frame."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from plumbline_slam.core.arrays import Array, rows_of
from plumbline_slam.core.errors import InputError
from plumbline_slam.map.slam_map import SESSION_STARTS, Map

KEPT = "kept"
_LATER = re.compile(r"run(\d{1,9})\.(.+)")


def sessions_of(stored: Map) -> list[Map]:
    """For each session, the map with its arrays alone, and their keyframes and loops."""
    if SESSION_STARTS not in stored.mode_arrays and KEPT not in stored.mode_arrays:
        return [stored]
    starts, count = stored.mode_arrays.get(SESSION_STARTS, np.zeros(1, int)), len(stored.keyframes)
    if not (_rises_below(starts, count) and starts[0] == 0):
        raise InputError(f"the map is damaged: mode.{SESSION_STARTS} does not divide its keyframes")
    arrays: dict[int, dict[str, Array]] = {}
    for name, array in stored.mode_arrays.items():
        later = _LATER.fullmatch(name)
        if name != SESSION_STARTS:
            number, own_name = (int(later[1]), later[2]) if later else (1, name)
            arrays.setdefault(number, {})[own_name] = array
    bounds = zip(starts.tolist(), [*starts[1:].tolist(), count], strict=True)
    return [
        _session(stored, *ends, arrays.get(number, {})) for number, ends in enumerate(bounds, 1)
    ]


def arrays_with_session(stored: Map, session: Map) -> dict[str, Array]:
    """The mode's arrays of `stored`, with those of a further session."""
    starts = np.append(stored.mode_arrays.get(SESSION_STARTS, 0), len(stored.keyframes)).astype(
        np.int64
    )
    return {
        **stored.mode_arrays,
        **_of_session(len(starts), session.mode_arrays),
        SESSION_STARTS: starts,
    }


def arrays_with_last_session(stored: Map, arrays: Mapping[str, Array]) -> dict[str, Array]:
    """The mode's arrays of `stored`, with these in place of its last session's."""
    return {
        **stored.mode_arrays,
        **_of_session(len(stored.mode_arrays.get(SESSION_STARTS, [0])), arrays),
    }


def _of_session(number: int, arrays: Mapping[str, Array]) -> dict[str, Array]:
    prefix = f"run{number}." if number > 1 else ""
    return {prefix + name: array for name, array in arrays.items()}


def _session(stored: Map, start: int, stop: int, arrays: dict[str, Array]) -> Map:
    kept = arrays.pop(KEPT, np.arange(stop - start))
    if not _rises_below(kept, stop - start):
        raise InputError(f"the map is damaged: mode.{KEPT} does not list keyframes of its run")
    ids = start + kept.astype(np.int64)
    loops = np.searchsorted(ids, stored.loops[np.isin(stored.loops, ids).all(axis=1)])
    keyframes = rows_of(stored.keyframes, ids)
    return replace(stored, keyframes=keyframes, loops=loops, mode_arrays=arrays)


def _rises_below(ids: Array, stop: int) -> bool:
    if not (ids.ndim == 1 and len(ids) and ids.dtype.kind == "i"):
        return False
    return bool(ids[0] >= 0 and ids[-1] < stop and (ids[1:] > ids[:-1]).all())
