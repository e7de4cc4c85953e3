"""Values over time, thinned to what a screen can show."""

from typing import Any

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.report.paths import gap_starts
from plumbline_slam.report.record import RunRecord

TIME_BINS = 1500
"""Number of time bins in a chart: finer than its pixels."""
SIGMA_RANGE = (1e-4, 1e2)
"""Metres. A logarithmic axis can show neither zero nor infinity, so sigmas are clipped."""
_MM_PER_METRE = 1000.0


def time_bins(seconds: Array, duration: float) -> Array:
    """The bin that each time falls in."""
    return (seconds * (TIME_BINS / (duration or 1.0))).astype(int)


def envelope(seconds: Array, values: Array, duration: float) -> list[list[float]]:
    """`[time, value]` of the lowest and highest value in each bin, so that no spike is lost."""
    finite = np.isfinite(values)
    seconds, values = seconds[finite], values[finite]
    bins = time_bins(seconds, duration)
    order = np.lexsort((values, bins))
    lowest, highest = np.diff(bins, prepend=np.inf) != 0, np.diff(bins, append=np.inf) != 0
    kept = np.sort(order[lowest | highest])
    return [[round(float(seconds[i]), 3), float(f"{values[i]:.4g}")] for i in kept]


def state_bands(run: RunRecord) -> dict[str, list[list[float]]]:
    """`[from, to]` in seconds for each state but the good one, joined where they nearly touch."""
    seconds = run.seconds(run.trajectory.stamps)
    bands = {}
    for state in (TrackingState.WEAK, TrackingState.COASTING):
        frames = np.flatnonzero(run.states == state)
        bins = time_bins(seconds[frames], run.duration)
        breaks = np.flatnonzero((np.diff(frames) > 1) & (np.diff(bins) > 1)) + 1
        bands[state.name.lower()] = [
            seconds[band[[0, -1]]].round(3).tolist()
            for band in np.split(frames, breaks)
            if len(band)
        ]
    return bands


def chart_data(run: RunRecord) -> dict[str, Any]:
    """The polylines of each chart, in millimetres or degrees, and what the charts share."""
    sigmas = np.clip(run.position_sigmas, *SIGMA_RANGE) * _MM_PER_METRE
    lines = {"sigma": _polylines(run, run.trajectory.stamps, sigmas, np.flatnonzero(run.resumes))}
    if error := run.error:
        stamps, gaps = error.truth.stamps, gap_starts(error.truth, run)
        lines["position"] = _polylines(run, stamps, error.position * _MM_PER_METRE, gaps)
        lines["rotation"] = _polylines(run, stamps, np.degrees(error.rotation), gaps)
    return {"duration": run.duration, "bands": state_bands(run), "lines": lines}


def _polylines(run: RunRecord, stamps: Array, values: Array, gaps: Array) -> list[Any]:
    pieces = zip(np.split(run.seconds(stamps), gaps), np.split(values, gaps), strict=True)
    return [envelope(seconds, piece, run.duration) for seconds, piece in pieces]
