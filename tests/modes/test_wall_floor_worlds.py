"""The wall_floor mode end to end."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import flown
import scenes
import wheeled
from loops import false_loops
from plumbline_slam import InputError, System, TrackingState, open_recording
from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.sim.simulation import SimSettings, Simulation

mapped = partial(scenes.mapped, mode="wall_floor")


@pytest.fixture(scope="module")
def start():
    simulation = Simulation("halls", 62, SimSettings(duration=20))
    return list(simulation.frames()), simulation.ground_truth


@pytest.mark.slow
def test_a_ring_of_like_doors_is_mapped_to_scale_and_closes_only_its_true_loop():
    simulation = Simulation("halls", 61, SimSettings(rate=6))
    result, truth = mapped(simulation.frames()), simulation.ground_truth
    assert compare(result.trajectory, truth).ate < 0.5
    assert wheeled.return_error(result.trajectory, truth, simulation.return_frame) < 0.3
    assert len(result.map.loops) == 1
    assert false_loops(result.map, truth) == 0
    true, told = (
        (se3.invert(poses[:-20:20]) @ poses[20::20])[:, 0, 3].sum()
        for poses in (simulation.world_from_base, simulation.odom_from_base)
    )
    assert result.map.mode_arrays["odometry_stretch"][0] == pytest.approx(true / told, abs=0.03)
    assert np.abs(result.trajectory.positions - truth.positions)[:, 2].max() < 0.1, "over boxes"
    own, true = flown.corridor_widths(result.map, simulation)
    assert np.isfinite(own).mean() > 0.4
    assert np.nanquantile(np.abs(own / true - 1), 0.9) < 0.1


@pytest.mark.slow
def test_a_lap_that_has_drifted_a_metre_closes_no_loop_with_the_next_door():
    simulation = Simulation("halls", 304, SimSettings(rate=5))
    result, truth = mapped(simulation.frames()), simulation.ground_truth
    assert (len(result.map.loops), false_loops(result.map, truth)) == (1, 0)
    assert compare(result.trajectory, truth).ate < 0.2


def test_a_ground_robot_has_its_height_from_the_mounting():
    settings = SimSettings(mount_height=0.4, mount_tilt=-5, odometry_scale_error=-0.2, duration=60)
    simulation = Simulation("block", 63, settings)
    result = mapped(simulation.frames())
    assert compare(result.trajectory, simulation.ground_truth).ate < 0.15


@pytest.mark.slow
def test_the_same_frames_give_the_same_result_and_every_one_a_pose(start):
    frames, truth = start
    first, second = mapped(frames), mapped(frames)
    np.testing.assert_array_equal(first.trajectory.poses, second.trajectory.poses)
    assert list(first.trajectory.stamps) == list(truth.stamps)
    assert compare(first.online, truth).ate < 0.15
    assert (first.states == TrackingState.GOOD).mean() > 0.9


def lowered(frame, metres):
    return replace(
        frame, odom_from_base=se3.from_vector(-metres * np.eye(6)[2]) @ frame.odom_from_base
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault",
    [
        lambda frame: replace(frame, image=frame.image // 50),
        lambda frame: replace(frame, odom_from_base=None),
        lambda frame: replace(frame, ranges=None),
        lambda frame: replace(frame, ranges=replace(frame.ranges, distances=np.array([np.nan]))),
        lambda frame: lowered(frame, 0.4),
    ],
    ids=["dark", "no odometry", "no range", "NaN", "odometry's height jumps"],
)
def test_two_bad_seconds_are_ridden_out(start, fault):
    frames, truth = start
    result = mapped([fault(f) if 100 <= k < 120 else f for k, f in enumerate(frames)])
    misses = np.linalg.norm(
        compare(result.trajectory, truth).truth.positions - result.trajectory.positions, axis=1
    )
    assert misses[120:].max() < 0.3


@pytest.mark.slow
def test_the_range_sensor_alone_is_enough_and_so_is_the_odometry(start):
    frames, truth = start
    for fed in ([lowered(f, 3.0) for f in frames], [replace(f, ranges=None) for f in frames]):
        assert compare(mapped(fed).trajectory, truth).ate < 0.12


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("pitch", [-90, -50, 45, 90])
def test_a_camera_that_looks_far_up_or_down_still_gives_every_frame_a_pose(start, pitch):
    tipped = se3.from_vector(np.radians(pitch) * np.eye(6)[4]) @ start[0][0].base_from_camera
    level = [se2.lifted((0.1 * k, 0.0, 0.0)) for k in range(12)]
    frames = (
        replace(f, odom_from_base=p, base_from_camera=tipped)
        for f, p in zip(start[0], level, strict=False)
    )
    assert np.isfinite(mapped(frames).trajectory.poses).all()


def test_with_no_source_of_height_it_stops_and_says_so(start):
    with pytest.raises(InputError, match=r"no source of height.*no range sensor looks down"):
        mapped(replace(lowered(frame, 3.0), ranges=None) for frame in start[0])
    with pytest.raises(InputError, match="lacks odometry"):
        System("wall_floor").feed(replace(start[0][0], odom_from_base=None))


@pytest.mark.slow
def test_real_features_lie_at_the_walls_feet_in_spite_of_a_shiny_floor(public_data):
    frames = list(open_recording(public_data / "icsl_corridor").frames())
    reference, warp = wheeled.depth_run(frames)
    misses = flown.feature_misses(frames[::4], replace(reference, poses=reference.poses[::4]), warp)
    assert len(misses) > 150
    assert (misses < 0.15).mean() > 0.8
    assert (
        compare(mapped(flown.with_attitude_and_height(frames, reference)).trajectory, reference).ate
        < 0.2
    )
