"""`states.csv`: how far each frame's online pose could be trusted."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from plumbline_slam.io.stamps import format_stamp
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.system import Result

HEADER = "stamp,state,sigma_x,sigma_y,sigma_z,sigma_rx,sigma_ry,sigma_rz"
NO_POSE = "LOST" + ",nan" * 6


def write_states(path: Path, stamps: Iterable[int], result: Result) -> None:
    """A row for each of the frames' `stamps`. Those that `result.online` lacks are LOST."""
    # A run that extends a map also has states from before its first fix, in a frame of its own.
    online = np.isin(result.trajectory.stamps, result.online.stamps)
    variances = result.position_covariances.diagonal(axis1=1, axis2=2)
    sigmas = np.hstack([np.sqrt(variances.clip(0.0)), result.rotation_sigmas])
    rows = {
        stamp: ",".join([TrackingState(state).name, *(f"{sigma:.6g}" for sigma in row)])
        for stamp, state, row in zip(
            result.online.stamps.tolist(), result.states[online], sigmas[online], strict=True
        )
    }
    lines = [HEADER, *(f"{format_stamp(stamp)},{rows.get(stamp, NO_POSE)}" for stamp in stamps)]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
