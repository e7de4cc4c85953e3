"""The loop detector, with a geometric check that answers what each test says."""

from dataclasses import replace

import numpy as np
import pytest

from plumbline_slam.place.global_indexes import BinaryIndex
from plumbline_slam.place.loops import Loop, LoopCriteria, LoopDetector
from plumbline_slam.place.retrieval import KeyframeDatabase

CRITERIA = LoopCriteria(view=(1.0, 0.5), least_gate=(0.1, 0.05), min_path=6.0, candidates=3)
ALIKE = np.zeros((3, 4), np.uint64)


def after(poses, criteria=CRITERIA, last_variances=(0.0, 0.0)):
    """A detector that has seen these poses, at which everything looks the same."""
    detector = LoopDetector(KeyframeDatabase(BinaryIndex(), np.empty((0, 3))), criteria, 0.01)
    for k, pose in enumerate(poses):
        detector.add(np.array(pose, float), ALIKE)
        detector.connect(max(k - 1, 0), last_variances if k == len(poses) - 1 else (0.0, 0.0))
    return detector


def loops(detector, shift_by):
    """The old keyframes of the loops, if the check finds a shift in x by each keyframe."""

    def check(candidate):
        shift = np.array([shift_by(candidate.keyframe), 0.0, 0.0])
        return Loop(candidate.keyframe, detector.database.poses[-1] + shift, None)

    return [loop.old for loop in detector.detect(check)]


@pytest.mark.parametrize(
    ("pose", "sigmas", "is_candidate"),
    [
        ((-0.1, 0, 0), (0.0, 0.0), True),
        ((0, 0, 1.6), (0.03, 0.03), False),
        ((0, 0, 1.6), (0.03, 0.5), True),
        ((9, 0, 0), (0.3, 0.03), False),
        ((9, 0, 0), (3.3, 0.03), True),
    ],
)
def test_a_place_may_be_in_view_only_as_far_as_the_drift_allows(pose, sigmas, is_candidate):
    detector = after([(0, 0, 0), (0, 20, 0), pose], last_variances=np.square(sigmas))
    assert loops(detector, lambda _: 0.0) == [0] * is_candidate


@pytest.mark.parametrize(("shift", "found"), [(0.29, [0]), (0.31, [])])
def test_a_correction_is_bounded_by_the_path_round_the_loop(shift, found):
    assert loops(after([(0, 0, 0), (10, 0, 0), (0, 0, 0)]), lambda _: shift) == found


@pytest.mark.parametrize(("apart", "found"), [(0.1, [0, 1]), (3.0, [])])
def test_a_large_correction_needs_all_candidates_to_agree(apart, found):
    detector = after([(0, 0, 0), (3, 0, 0), (0, 40, 0), (1, 0, 0)], last_variances=(4.0, 0.0))
    assert loops(detector, lambda old: apart * old - 1.0) == found


def test_a_loop_is_confirmed_by_keyframes_that_agree():
    criteria = replace(CRITERIA, confirmations=3, span=5, agreement=(0.05, 0.05))
    detector, found = after([(0, 0, 0), (10, 0, 0)], criteria), []
    for shift in (0.2, -0.2, 0.21, 0.19, 0.2):
        detector.add(np.zeros(3), ALIKE)
        detector.connect(len(detector.database) - 2)
        found.append(loops(detector, lambda _, shift=shift: shift))
    assert found == [[], [], [], [0], []]
