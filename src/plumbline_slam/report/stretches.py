"""The stretches of a run in which tracking was weak or coasting."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.report.record import RunRecord

MAX_LISTED = 30
"""The table lists no more stretches than this."""


@dataclass(frozen=True)
class Stretch:
    """Consecutive frames in one state."""

    state: TrackingState
    start: float
    """Seconds at its first frame."""
    end: float
    """Seconds at its last frame."""
    frames: int
    largest_sigma: float
    """Metres."""


def weak_stretches(run: RunRecord) -> list[Stretch]:
    """Every stretch that was not good, in time order."""
    seconds = run.seconds(run.trajectory.stamps)
    edges = np.flatnonzero(np.diff(run.states.astype(int), prepend=-1, append=-1))
    return [
        Stretch(
            state=TrackingState(run.states[first]),
            start=float(seconds[first]),
            end=float(seconds[end - 1]),
            frames=int(end - first),
            largest_sigma=float(np.fmax.reduce(run.position_sigmas[first:end])),
        )
        for first, end in pairwise(edges)
        if run.states[first] != TrackingState.GOOD
    ]


def longest(stretches: Sequence[Stretch]) -> list[Stretch]:
    """The `MAX_LISTED` longest stretches (coasting wins ties), in time order."""
    ranked = sorted(stretches, key=lambda stretch: (-stretch.frames, -stretch.state))
    return sorted(ranked[:MAX_LISTED], key=lambda stretch: stretch.start)
