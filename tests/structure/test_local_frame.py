from types import SimpleNamespace

import numpy as np
import pytest

from plumbline_slam.geometry import se3
from plumbline_slam.modes.atlanta.levelling import Levelling
from plumbline_slam.structure.detection import TOLERANCE, detect_frame
from plumbline_slam.structure.evidence import NO_LINES, Evidence, Lines, vanishing_directions
from plumbline_slam.structure.global_frame import VERTICAL, horizontals
from plumbline_slam.structure.local_frame import DETECTION_PERIOD, LINE_PERIOD, DirectionTracker
from plumbline_slam.structure.mean_shift import mean_shift
from plumbline_slam.structure.vertical import ASSUMED_UP, MAX_TILT, VerticalVote, find_vertical
from scenes import CAMERA, camera_at, degrees_between

RAMP = se3.unit(np.array([1.0, 0.5, 1.2]))


def axes(*azimuths):
    return np.vstack([VERTICAL, horizontals(np.radians(azimuths))])


def evidence_for(directions, rng, outliers=40):
    near = np.repeat(directions, 40, axis=0) * rng.choice([-1, 1], (40 * len(directions), 1))
    vectors = np.vstack([near + rng.normal(0, 0.012, near.shape), rng.normal(size=(outliers, 3))])
    return Evidence(se3.unit(vectors), np.full(len(vectors), 0.004), len(vectors))


def update(tracker, evidence, lines=NO_LINES):
    return tracker.update(evidence, lines, np.eye(3), np.empty((0, 3)), None)


def test_mean_shift_climbs_to_the_nearest_mode_whatever_the_signs():
    evidence = evidence_for(axes(0, 40), np.random.default_rng(0))
    seed = horizontals(np.radians(33.0))
    mode, mass = mean_shift(evidence.vectors, evidence.weights, seed, np.radians(4))
    assert mode @ horizontals(np.radians(40.0)) > np.cos(np.radians(0.4))
    assert mass == pytest.approx(0.16, rel=0.1)


@pytest.mark.parametrize("seed", range(8))
def test_detection_explains_as_much_as_the_true_frame(seed):
    rng = np.random.default_rng(seed)
    rotation = camera_at(yaw=rng.uniform(0, 3), pitch=rng.uniform(-0.3, 0.7), roll=0.4)[:3, :3]
    truth = axes(0, rng.uniform(25, 75)) @ rotation
    evidence = evidence_for(truth, rng, outliers=150)
    found = detect_frame(evidence.vectors, evidence.weights, ASSUMED_UP, MAX_TILT, False)

    def inliers(frame):
        return (degrees_between(evidence.vectors, frame).min(axis=1) < np.degrees(TOLERANCE)).sum()

    assert degrees_between(truth, found).min(axis=1).max() < 3
    assert inliers(found) > 0.85 * inliers(truth)


def test_a_manhattan_detection_is_square():
    evidence = evidence_for(axes(0, 50, 90) @ camera_at()[:3, :3], np.random.default_rng(0))
    found = detect_frame(evidence.vectors, evidence.weights, ASSUMED_UP, MAX_TILT, True)
    assert np.allclose(found @ found.T, np.eye(3))
    assert degrees_between(axes(0, 90) @ camera_at()[:3, :3], found).min(axis=1).max() < 3


def test_tracks_survive_ten_degree_steps_take_in_a_new_wall_and_leave_out_a_ramp():
    rng, tracker, vertical_tracks = np.random.default_rng(0), DirectionTracker(False), set()
    for index in range(DETECTION_PERIOD + 5):
        rotation = camera_at(yaw=np.radians(10) * index, pitch=0.3)[:3, :3]
        truth = (axes(0, 65) if index < 3 else axes(0, 120)) @ rotation
        found = update(tracker, evidence_for(np.vstack([truth, RAMP @ rotation]), rng))
        assert found.up @ truth[0] > np.cos(np.radians(0.5))
        assert degrees_between(found.vectors, truth).min(axis=1).max() < 0.7
        vertical_tracks.add(found.tracks[np.abs(found.vectors @ truth[0]).argmax()])
    assert len(found.tracks) == 3
    assert len(vertical_tracks) == 1
    assert set(np.abs(found.constrained() @ found.up).round(9)) == {0, 1}


def test_lines_alone_give_the_frame():
    rng, pose = np.random.default_rng(0), camera_at(yaw=0.5, pitch=0.2)
    truth = axes(0, 90) @ pose[:3, :3]
    starts = rng.uniform((-1, -0.8, 2.5), (1, 0.8, 4), (36, 3))
    ends = np.stack([starts, starts + 1.5 * np.repeat(truth, 12, axis=0)], axis=1)
    lines = Lines.from_segments(CAMERA.project(ends) + rng.normal(0, 0.1, (36, 2, 2)), CAMERA)
    found = update(DirectionTracker(False), Evidence(*vanishing_directions(lines), 0), lines)
    assert degrees_between(truth, found.vectors).min(axis=1).max() < 0.7


def test_scattered_normals_give_no_frame():
    found = update(
        DirectionTracker(False), evidence_for(np.empty((0, 3)), np.random.default_rng(0), 250)
    )
    assert found.up is None


@pytest.mark.parametrize(
    ("seen", "is_enough"),
    [(axes(0, 60)[1:], True), (axes(), True), (axes(0)[1:], False), (RAMP[None], False)],
    ids=["two walls", "a floor", "one wall", "a ramp"],
)
def test_what_gives_a_vertical(seen, is_enough):
    rotation = camera_at(pitch=0.3)[:3, :3]
    up = find_vertical(seen @ rotation, np.full(len(seen), 0.3), None)
    assert up == (pytest.approx(rotation[2]) if is_enough else None)


def test_a_vertical_is_replaced_only_by_more_evidence_than_it_has():
    vote = VerticalVote()
    assert [vote.elects(VERTICAL, 0.25) for _ in range(10)] == [True] + [False] * 9
    assert [vote.elects(RAMP, 1.0) for _ in range(3)] == [False, False, True]


def test_a_mounted_cameras_vertical_is_never_replaced():
    seen = SimpleNamespace(directions=SimpleNamespace(up=RAMP, supports=np.ones(1)))
    levelling = Levelling(is_mounted=True)
    assert all(levelling.update(seen, np.eye(4), k) is None for k in range(1000))
    assert levelling.count == 1


def test_lines_are_sought_only_where_normals_leave_the_rotation_open():
    rng, tracker = np.random.default_rng(0), DirectionTracker(False)
    corner, floor = (evidence_for(each @ camera_at()[:3, :3], rng, 0) for each in (axes(0), axes()))

    def asked(evidence, frames):
        answers = []
        for _ in range(frames):
            answers.append(tracker.needs_lines(evidence, np.eye(3), is_textured=False))
            update(tracker, evidence)
        return answers

    assert asked(corner, 2 * LINE_PERIOD) == [True] + [False] * (2 * LINE_PERIOD - 1)
    assert asked(floor, 1) == [True], "lines may carry on the wall's track"
    assert sum(asked(floor, 3 * LINE_PERIOD)) == 3
