from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import revisits
from plumbline_slam import Camera, Frame, System
from plumbline_slam.geometry import se2, se3
from plumbline_slam.sensors.odometry_guard import OdometryGuard
from plumbline_slam.sim.simulation import SimSettings, Simulation

BLANK = Frame(0, Camera(64, 48, 50.0, 50.0, 32.0, 24.0), np.zeros((48, 64), np.uint8))
PERIOD = 100_000_000


def arc(count=60, speed=0.4, turning=0.3):
    step = np.array([speed, 0, 0, 0, 0, turning]) * PERIOD / 1e9
    return np.array([np.linalg.matrix_power(se3.from_vector(step), k) for k in range(count)])


def guarded(poses, stamps=None):
    guard = OdometryGuard()
    stamps = PERIOD * np.arange(len(poses)) if stamps is None else stamps
    frames = (
        replace(BLANK, stamp=int(stamp), odom_from_base=pose)
        for stamp, pose in zip(stamps, poses, strict=True)
    )
    return [guard.mended(frame).odom_from_base for frame in frames], guard.notes


def assert_true_but_for(mended, truth, lost):
    assert [k for k, pose in enumerate(mended) if pose is None] == lost
    kept = [pose for pose in mended if pose is not None]
    np.testing.assert_allclose(kept, np.delete(truth, lost, axis=0), atol=2e-3)


@pytest.mark.parametrize(("world", "rate"), [("flat", 2.0), ("course", 2.0), ("room", 30.0)])
def test_sound_odometry_passes_unchanged(world, rate):
    simulation = Simulation(world, 31, SimSettings(rate=rate, odometry=True, duration=40))
    mended, notes = guarded(simulation.odom_from_base, simulation.ground_truth.stamps)
    assert np.array_equal(mended, simulation.odom_from_base)
    assert not notes


def test_a_robot_that_drives_through_the_origin_again_is_not_reset():
    laps = arc(450, turning=2 * np.pi / 20)
    assert_true_but_for(guarded(laps)[0], laps, [])


@pytest.mark.parametrize("at", [7, 12, 40])
def test_a_reset_to_zero_is_bridged_even_close_to_the_start(at):
    truth = arc()
    mended, notes = guarded(np.concatenate([truth[:at], se3.invert(truth[at]) @ truth[at:]]))
    assert_true_but_for(mended, truth, [at])
    assert notes == ("Resets or leaps of the odometry that were bridged: 1.",)


def test_a_value_that_was_interpolated_across_a_reset_is_left_out_too():
    truth = arc()
    read = np.concatenate([truth[:40], se3.invert(truth[41]) @ truth[40:]])
    read[40] = truth[20]
    assert_true_but_for(guarded(read)[0], truth, [40, 41])


def test_a_driver_that_restarts_after_a_silence_makes_no_jump():
    truth = np.concatenate([arc(40), [arc(40)[-1]] * 20])
    read = np.concatenate([truth[:50], [np.eye(4)] * 10])
    stamps = PERIOD * (np.arange(60) + 100 * (np.arange(60) >= 50))
    assert_true_but_for(guarded(read, stamps)[0], truth, [50])


@pytest.mark.parametrize("wild", [(5e4, 0, 0), (0, 0, 0), (1.0, 0.2, 3.0)])
def test_one_wild_value_costs_no_motion(wild):
    truth, read = arc(), arc()
    read[30] = se2.lifted(wild)
    mended, notes = guarded(read)
    assert_true_but_for(mended, truth, [30])
    assert notes == ("Wild odometry values that were left out: 1.",)


def test_a_wild_first_value_leaves_the_rest_near_zero():
    truth, read = arc(), arc()
    read[0] = se2.lifted((5e6, 0, 1.0))
    assert_true_but_for(guarded(read)[0], truth, [1])


def test_a_drone_that_pitches_over_its_origin_is_not_reset():
    truth = np.array([se3.from_vector(np.array([0, 0, 1, 0, 0.1 * (k > 3), 0])) for k in range(8)])
    assert_true_but_for(guarded(truth)[0], truth, [])


def test_a_sudden_fast_start_is_believed():
    truth = np.concatenate([[np.eye(4)] * 5, arc(10, speed=4.5)])
    assert_true_but_for(guarded(truth)[0], truth, [6])


@given(st.lists(st.tuples(*[st.sampled_from([0.0, 0.2, -3.0, 40.0, 9e7])] * 3), max_size=30))
def test_whatever_comes_in_no_step_is_faster_than_a_robot(places):
    mended = guarded([se2.lifted(place) for place in places])[0]
    kept = [(k, pose) for k, pose in enumerate(mended) if pose is not None]
    for (before, first), (after, second) in pairwise(kept):
        assert np.linalg.norm(second[:3, 3] - first[:3, 3]) < 2.0 * (after - before)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mode", "world"),
    [("atlanta", "flat"), ("manhattan", "flat"), ("particle", "flat"), ("wall_floor", "course")],
)
def test_a_run_is_as_if_one_reading_were_missing(mode, world):
    sensors = {"width": 160, "height": 120, "rate": 10, "duration": 4, "depth": mode == "atlanta"}
    frames = list(revisits.simulated(world, 32, **sensors).frames())
    middle, far = len(frames) // 2, se2.lifted((4e5, 5e6, 2.0))
    zero = se3.invert(se2.on_floor(frames[middle].odom_from_base))

    def run(moves):
        system = System(mode)
        for frame, move in zip(frames, moves, strict=True):
            system.feed(replace(frame, odom_from_base=move @ frame.odom_from_base))
        result = system.finish()
        return se3.invert(result.trajectory.poses[0]) @ result.trajectory.poses[-1], result.map.grid

    before, after = [np.eye(4)] * middle, [np.eye(4)] * (len(frames) - middle - 1)
    way, grid = run([*before, np.full((4, 4), np.nan), *after])
    assert se3.sizes(way)[0] > 0.15
    faults = {
        "reset": [*before, *[zero] * (len(after) + 1)],
        "wild": [*before, far, *after],
        "wild in UTM": [*[far] * middle, np.eye(4), *[far] * len(after)],
    }
    for fault, moves in faults.items():
        own_way, own_grid = run(moves)
        assert (se3.sizes(se3.invert(way) @ own_way) < 0.01).all(), fault
        assert own_grid.resolution == grid.resolution
        assert own_grid.cells.size < 3 * grid.cells.size
        assert np.abs(own_grid.origin).max() < 50.0, fault


def test_odometry_that_freezes_and_catches_up_is_no_reset():
    truth = arc(speed=0.8)
    frozen = truth.copy()
    frozen[20:40] = truth[19]
    mended, notes = guarded(frozen)
    assert np.array_equal(mended, frozen)
    assert not notes
