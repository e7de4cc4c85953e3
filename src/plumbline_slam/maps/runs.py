"""The runs that one map holds. Each keeps its own measurements, in its own frame."""

import re
from dataclasses import replace

import numpy as np

from plumbline_slam.arrays import Array, rows_of
from plumbline_slam.errors import InputError
from plumbline_slam.maps.slam_map import Map

STARTS = "run_starts"
_LATER = re.compile(r"run(\d{1,9})\.(.+)")


def runs_of(stored: Map) -> list[Map]:
    """For each run, the map with that run's keyframes, loops and mode's arrays alone."""
    if STARTS not in stored.mode_arrays:
        return [stored]
    starts, count = stored.mode_arrays[STARTS], len(stored.keyframes)
    is_list = starts.ndim == 1 and len(starts) and starts.dtype.kind == "i"
    if not (is_list and starts[0] == 0 and (np.diff(starts, append=count) > 0).all()):
        raise InputError(f"the map is damaged: mode.{STARTS} does not divide its keyframes")
    arrays: dict[int, dict[str, Array]] = {}
    for name, array in stored.mode_arrays.items():
        later = _LATER.fullmatch(name)
        if name != STARTS:
            arrays.setdefault(int(later[1]) if later else 1, {})[later[2] if later else name] = (
                array
            )
    bounds = zip(starts.tolist(), [*starts[1:].tolist(), count], strict=True)
    return [
        replace(
            stored,
            keyframes=rows_of(stored.keyframes, slice(start, stop)),
            loops=stored.loops[((stored.loops >= start) & (stored.loops < stop)).all(axis=1)]
            - start,
            mode_arrays=arrays.get(number, {}),
        )
        for number, (start, stop) in enumerate(bounds, 1)
    ]


def arrays_with_run(stored: Map, run: Map) -> dict[str, Array]:
    """The mode's arrays of `stored`, with those of a further run."""
    starts = np.append(stored.mode_arrays.get(STARTS, 0), len(stored.keyframes)).astype(np.int64)
    later = {f"run{len(starts)}.{name}": array for name, array in run.mode_arrays.items()}
    return {**stored.mode_arrays, **later, STARTS: starts}
