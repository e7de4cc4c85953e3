"""The trajectory, the ground truth and the loops, as the plan and the 3-D view draw them."""

from typing import Any

import numpy as np

from plumbline_slam.core.arrays import Array, stretches
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.report.packing import coordinates, finite_rows
from plumbline_slam.report.record import RunRecord

MAX_PATH_POINTS = 8000
"""A longer path is thinned to this, so that it redraws smoothly while dragged."""
_UNKNOWN_STEP = max(TrackingState) + 1
"""In place of a state: the step to this pose is not drawn."""


def thinned_path(positions: Array, states: Array) -> tuple[Array, Array]:
    """Evenly subsampled positions, ends included, and the worst state since the one before."""
    if len(positions) <= MAX_PATH_POINTS:
        return positions, states
    kept = np.linspace(0, len(positions) - 1, MAX_PATH_POINTS).round().astype(int)
    return positions[kept], np.maximum.reduceat(states, np.append(0, kept[:-1] + 1))


def path_lines(run: RunRecord) -> dict[str, Any]:
    """Polylines under the name of each tracking state, `truth` and `loop`; and the start."""
    finite = finite_rows(run.trajectory.positions)
    states = np.where(run.resumes, _UNKNOWN_STEP, run.states)
    positions, states = thinned_path(run.trajectory.positions[finite], states[finite])
    lines = {state.name.lower(): _steps_into(positions, states == state) for state in TrackingState}
    lines["truth"] = _truth_lines(run.error.truth, run) if run.error else []
    loops = run.map.keyframes.positions[run.map.loops.astype(int).reshape(-1, 2)]
    lines["loop"] = coordinates(loops[finite_rows(loops)])
    return {"lines": lines, "start": coordinates(positions[0]) if len(positions) else None}


def _steps_into(positions: Array, chosen: Array) -> list[Any]:
    """A polyline for each run of chosen positions, from the position before the run."""
    return [coordinates(positions[max(first - 1, 0) : end]) for first, end in stretches(chosen)]


def gap_starts(truth: Trajectory, run: RunRecord) -> Array:
    """The indices into `truth` that follow frames with no truth, or with no pose."""
    rows = np.searchsorted(run.trajectory.stamps, truth.stamps)
    return np.flatnonzero((np.diff(rows) > 1) | np.isin(rows[1:], np.flatnonzero(run.resumes))) + 1


def _truth_lines(truth: Trajectory, run: RunRecord) -> list[Any]:
    stride = len(truth) // MAX_PATH_POINTS + 1
    pieces = np.split(truth.positions, gap_starts(truth, run))
    thinned = [np.vstack([piece[:-1:stride], piece[-1:]]) for piece in pieces]
    return [coordinates(piece[finite_rows(piece)]) for piece in thinned]
