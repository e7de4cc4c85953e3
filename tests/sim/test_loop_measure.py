"""benchmarks/loops.py, against loops whose errors are known."""

from types import SimpleNamespace

import numpy as np
import pytest

from loops import false_loops
from plumbline_slam import Trajectory
from plumbline_slam.geometry import se2, se3

PLACES = np.array([(0.0, 0.0, 0.3), (2.0, 0.0, 1.0), (2.0, 3.0, 2.0), (0.5, 0.5, 0.5)])
CAMERAS = np.array([se2.lifted(place) for place in PLACES]) @ se3.BODY_FROM_OPTICAL
TRUTH = Trajectory(np.arange(4) * 10**9, CAMERAS)
LOOPS = np.array([(0, 3), (1, 3)])
UNIT = 2.5


def measurements(mode, error):
    """The second loop is off by so many metres. A link that is no loop is far off."""
    errors = np.array([(0.0, 0.0, 0.0), (error, 0.0, 0.0)])
    if mode == "particle":
        return {"loop_step": se2.betweens(*PLACES[LOOPS.T]) + errors}
    if mode in ("manhattan", "wall_floor"):
        return {"loop_offset": (PLACES[LOOPS[:, 1]] - PLACES[LOOPS[:, 0]] + errors)[:, :2]}
    pairs = np.vstack([(0, 1), LOOPS])
    steps = se3.invert(CAMERAS[pairs[:, 0]]) @ CAMERAS[pairs[:, 1]]
    steps[:, :3, 3] += np.vstack([(9.0, 0.0, 0.0), errors])
    if mode == "atlanta":
        return {"link_pairs": pairs, "link_first_from_second": steps}
    steps[:, :3, 3] /= UNIT
    return {"tie_pairs": pairs, "tie_first_from_second": steps, "keyframe_scales": np.full(4, UNIT)}


@pytest.mark.parametrize("mode", ["atlanta", "chessboard", "manhattan", "particle", "wall_floor"])
@pytest.mark.parametrize(("error", "count"), [(0.24, 0), (0.26, 1)])
def test_a_loop_is_false_beyond_a_quarter_of_a_metre(mode, error, count):
    arrays = measurements(mode, error)
    slam_map = SimpleNamespace(mode=mode, keyframes=TRUTH, loops=LOOPS, mode_arrays=arrays)
    assert false_loops(slam_map, TRUTH) == count
