from dataclasses import replace

import numpy as np
import pytest

import revisits
from plumbline_slam import Pose, System, TrackingState
from plumbline_slam.geometry import se2
from plumbline_slam.pipeline.kidnap_detector import KidnapDetector

OWN_FROM_MAP = se2.lifted((7.0, -3.0, 1.0))


@pytest.mark.parametrize(
    ("way", "miss", "loop", "is_kidnapped"),
    [
        (2, (0.0, 0.5, 0.1), 0.0, False),
        (2, (0.0, 1.5, 0.0), 0.0, True),
        (2, (0.0, 0.0, 0.6), 0.0, True),
        (30, (0.0, 1.5, 0.3), 0.0, False),
        (2, (0.0, 0.0, 0.0), 3.0, False),
    ],
)
def test_a_jump_is_a_kidnap_but_drift_and_loops_are_not(way, miss, loop, is_kidnapped):
    watch, count = KidnapDetector(), 10 * way
    for k in range(count + 1):
        epoch = int(loop > 0 and k > count / 2)
        own = OWN_FROM_MAP @ se2.lifted((k / 10, loop * epoch, 0.0))
        fix = {0: np.eye(4), count: se2.lifted((way, 0.0, 0.0)) @ se2.lifted(miss)}.get(k)
        watch.follow(Pose(k, own, np.eye(6), TrackingState.GOOD, epoch, 0, own), fix)
    assert watch.is_kidnapped == is_kidnapped


@pytest.mark.slow
def test_a_camera_that_is_carried_finds_itself_and_leaves_the_map_alone():
    visit = revisits.simulated("room", 23, width=320, height=240, rate=5)[:48]
    visit = replace(visit, frame=list(visit.frames()).__getitem__)
    known, carried = (
        revisits.Known.mapped("atlanta", visit),
        revisits.spliced(visit[:8], visit[30:48]),
    )
    result = revisits.run(System(map=known.map), carried)
    assert result.map is known.map
    assert result.torn_at is None
    assert len(result.states) == len(result.trajectory)
    true = known.in_map(carried.truth.poses[-len(result.states) :])
    errors = np.abs(result.trajectory.poses - true).max(axis=(1, 2))
    is_right = errors < 0.03
    # Its own map is adrift, and an adjustment that turns that shows until the next fix.
    assert is_right[-5:].sum() >= 4
    assert errors[-5:].max() < 0.05
    assert (result.states[~is_right] != TrackingState.GOOD).all()
