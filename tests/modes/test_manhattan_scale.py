"""What `manhattan` holds and does as the way grows, with keyframes made from known lines."""

import math
from copy import deepcopy

import numpy as np
import pytest

from line_scenes import AZIMUTH, HEIGHT, seen_from
from plumbline_slam.backend import chain_solver
from plumbline_slam.backend.line_tables import LOOP, NONE
from plumbline_slam.geometry import se2, se3
from plumbline_slam.map.grid.ray_grid import NO_RAYS
from plumbline_slam.modes.manhattan import MODE
from plumbline_slam.modes.manhattan.loop_correction import loop_shifts
from plumbline_slam.modes.manhattan.messages import AxisLines, LineKeyframe, LineLoopClosure
from plumbline_slam.modes.manhattan.stored_views import stored_views
from plumbline_slam.pipeline.offline import OfflineRunner
from plumbline_slam.sim.simulation import SimSettings, Simulation
from scale import at_rest, bytes_held
from scenes import CAMERA

LAP, RADIUS = 100, 1.5
MOUNTING = se3.compose(se3.BODY_FROM_OPTICAL[:3, :3], np.array([0.0, 0.0, HEIGHT]))


def circling(laps, rng):
    """x, y, yaw, pitch and roll. No two laps are quite alike."""
    turns = math.tau * np.arange(laps * LAP) / LAP
    radii = RADIUS + 0.06 * np.sin(turns / 2.7)
    places = radii[:, None] * np.column_stack([np.sin(turns), -np.cos(turns)]) + (0.0, RADIUS)
    return np.column_stack([places, turns, rng.normal(0, 0.003, (len(turns), 2))])


def keyframes(poses, rng):
    """Among lines that stand round the circle, with odometry that errs."""
    around, axes = rng.uniform(0, math.tau, 150), np.arange(150) % 3
    points = np.column_stack(
        [3 * np.cos(around), RADIUS + 3 * np.sin(around), rng.uniform(0.5, 1.0, 150)]
    )
    patches = rng.integers(0, 255, (150, 11, 11), np.uint8)
    for k, pose in enumerate(poses):
        x, y = se2.turned(points[:, :2] - pose[:2], np.full(150, -pose[2])).T
        shown = x > np.maximum(1.5 * np.abs(y), 1.0)
        seen = seen_from(pose, axes[shown], points[shown])
        step = se2.between(poses[max(k - 1, 0), :3], pose[:3]) + rng.normal(0, 0.002, 3) * (k > 0)
        yield LineKeyframe(
            *(k + 1, k, pose, True, step, np.full(2, 0.002), 0.0, -1, np.zeros(2), 0.003),
            *(MOUNTING, np.zeros(2), 1 / CAMERA.fx, np.array([AZIMUTH])),
            AxisLines(axes[shown], seen.ends, seen.normals, seen.sigmas, patches[shown]),
            np.full((3, 4), k % LAP, np.uint64),
            NO_RAYS,
        )


@pytest.fixture(scope="module")
def laps():
    """The true poses, the stages, and after each keyframe their bytes or none."""
    rng, stages, sizes = np.random.default_rng(0), MODE.build(MODE.settings()), {}
    poses = circling(16, rng)
    for keyframe in keyframes(poses, rng):
        place = stages.mapping.handle(keyframe)[-1]
        for correction in stages.loop_closing.handle(place):
            stages.mapping.handle(correction)
        if len(place.repeats):
            sizes[keyframe.id] = bytes_held(stages)
    return poses, stages, sizes


def test_further_laps_add_only_a_few_bytes_a_keyframe(laps):
    _, stages, sizes = laps
    first, last = min(k for k in sizes if k > 7 * LAP), max(sizes)
    assert last - first > 5 * LAP
    assert (sizes[last] - sizes[first]) / (last - first) < 100
    assert len(stages.mapping._graph.nodes.rows) < 5 * LAP
    assert (
        stages.loop_closing._keyframes.rows["id"].tolist() == stages.mapping._register.ids.tolist()
    )


def test_every_keyframe_keeps_its_pose(laps):
    poses, stages, _ = laps
    slam_map = stages.mapping.snapshot()
    assert slam_map.keyframes.stamps.tolist() == list(range(1, len(poses) + 1))
    assert slam_map.keyframes.positions[:, :2] == pytest.approx(poses[:, :2], abs=0.02)
    found = slam_map.mode_arrays["node_pose"]
    assert se2.wrapped(found[:, 2:] - poses[:, 2:]) == pytest.approx(0, abs=0.005)


def test_the_tables_still_name_each_other_rightly(laps):
    slam_map = laps[1].mapping.snapshot()
    arrays = slam_map.mode_arrays
    counts = arrays["node_stop"] - arrays["node_start"]
    assert np.array_equal(np.arange(len(counts)).repeat(counts), arrays["sighting_node"])
    for line in np.flatnonzero(arrays["line_axis"] != NONE):
        chain = [arrays["line_latest"][line]]
        while (previous := arrays["sighting_previous"][chain[-1]]) != NONE:
            chain.append(previous)
        assert sorted(chain) == np.flatnonzero(arrays["sighting_line"] == line).tolist()
        assert arrays["line_born"][line] == arrays["sighting_node"][min(chain)]
    assert (stored_views(slam_map).known[:LAP] > 5).mean() > 0.9


def test_a_new_loop_closer_hears_of_each_keyframe_and_keeps_those_with_a_node(laps):
    poses, stages, _ = laps
    closer, places = MODE.build(MODE.settings()).loop_closing, stages.mapping.recap(len(poses))
    assert [place.id for place in places] == list(range(len(poses)))
    assert not any(closer.handle(place) for place in places)
    assert closer._keyframes.rows["id"].tolist() == stages.mapping._register.ids.tolist()


def test_a_late_correction_may_name_keyframes_that_were_let_go(laps):
    mapping = deepcopy(laps[1].mapping)
    before, ids = mapping.snapshot().keyframes.positions, np.arange(8 * LAP)
    assert 7 * LAP not in mapping._register.ids
    shifts = np.tile([0.3, 0.0], (len(ids), 1))
    mapping.handle(LineLoopClosure(1, 99, np.array([0, 7 * LAP]), np.zeros(2), 0.02, shifts, ids))
    moved = mapping.snapshot().keyframes.positions - before
    assert moved == pytest.approx(np.tile([0.3, 0.0, 0.0], (len(moved), 1)), abs=0.01)


@pytest.mark.parametrize(("slip", "closes"), [(0.25, True), (0.45, False)])
def test_a_loop_that_fights_firm_steps_closes_only_if_a_slip_explains_it(slip, closes):
    poses = np.outer(np.arange(50), [0.1, 0.0, 0.0])
    loop = np.array(((0, 49), (4.9 - slip, 0.0), 0.015), LOOP)
    shifts = loop_shifts(poses, np.full(50, 4e-6), np.empty((0, 2), int), loop)
    assert (shifts is not None) == closes
    assert not closes or shifts[-1] == pytest.approx([-slip, 0.0], abs=0.05)


def test_no_adjustment_grows_with_new_ground(monkeypatch):
    rng, mapping, sizes = np.random.default_rng(0), MODE.build(MODE.settings()).mapping, []
    solve = chain_solver._solve

    def counted(rows, poses, *options):
        sizes.append(poses)
        return solve(rows, poses, *options)

    monkeypatch.setattr(chain_solver, "_solve", counted)
    for keyframe in keyframes(np.outer(np.arange(1100), [0.1, 0, 0, 0, 0]), rng):
        mapping.handle(keyframe)
    assert len(mapping._graph.nodes.rows) == 1100
    assert 100 < max(sizes) <= 750


def test_an_hour_of_standing_with_drifting_odometry_adds_nothing():
    simulation, stages = (
        Simulation("flat", 41, SimSettings(duration=3)),
        MODE.build(MODE.settings()),
    )
    runner, sizes = OfflineRunner(stages), []
    for frame in simulation.frames():
        runner.feed(frame)
    before = len(stages.mapping.snapshot().keyframes)
    for k, frame in enumerate(at_rest(simulation, 3600)):
        if k % 5 == 0:
            runner.feed(frame)
        if k in (1500, 3595):
            sizes.append((len(stages.mapping.snapshot().keyframes), bytes_held(stages)))
    assert sizes[-1][0] == before > 0
    assert sizes[-1][1] == pytest.approx(sizes[0][1], abs=1000)
