"""The chessboard mode end to end."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

import toured
from plumbline_slam import InputError, System, TrackingState, open_recording
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.map.slam_map import FREE, OCCUPIED
from plumbline_slam.sim.simulation import SimSettings, Simulation
from toured import mapped


def filmed(seed, **settings):
    simulation = Simulation("tour", seed, SimSettings(**{"rate": 12.0, **settings}))
    frames = simulation.frames()
    return simulation, [replace(f, image=cv2.cvtColor(f.image, cv2.COLOR_BGR2GRAY)) for f in frames]


def unaligned_errors(result, truth):
    """Metres and radians per frame. The board gives the frame, so nothing needs aligning."""
    true = truth.poses[np.isin(truth.stamps, result.trajectory.stamps)]
    return se3.sizes(se3.invert(true) @ result.trajectory.poses)


def blanked(frames, span):
    return [
        replace(frame, image=np.zeros_like(frame.image)) if index in span else frame
        for index, frame in enumerate(frames)
    ]


@pytest.fixture(scope="module")
def tour():
    """On the way, a blank wall fills nearly all of the view, and the scale slips by a sixth."""
    simulation, frames = filmed(52)
    return simulation, frames, mapped(frames)


def test_a_tour_of_the_room_is_metric_and_in_the_boards_frame(tour):
    simulation, frames, result = tour
    assert (result.states != TrackingState.COASTING).sum() == len(frames)
    # From the blank wall until the board is back, the unit is in doubt, and the state says so.
    weak = np.flatnonzero(result.states == TrackingState.WEAK)
    assert 100 < weak[0] < weak[-1] < len(frames) - 10
    assert compare(result.trajectory, simulation.ground_truth).ate < 0.05
    assert abs(toured.scale_error(result.trajectory, simulation.ground_truth)) < 0.02
    assert np.median(toured.depth_errors(result.map, simulation, stride=8)) < 0.03
    errors = unaligned_errors(result, toured.in_board_frame(simulation))
    # Before the blank wall, a few frames take part of a step for a turn.
    assert (errors.max(axis=0) < (0.1, np.radians(2.5))).all()
    assert np.quantile(errors[:, 1], 0.98) < np.radians(1)
    assert (errors[[0, -1]] < (0.005, np.radians(0.3))).all()
    assert result.map.loops[-1, 0] == 0
    assert result.map.floor_height == pytest.approx(-0.76, abs=0.05)


def test_the_grid_is_free_along_the_path_and_has_obstacles_round_it(tour):
    grid, positions = tour[2].map.grid, tour[2].trajectory.positions
    columns, rows = ((positions[:, :2] - grid.origin) / grid.resolution).astype(int).T
    assert (grid.cells[rows, columns] == FREE).mean() > 0.8
    assert not (grid.cells[rows, columns] == OCCUPIED).any()
    assert (grid.cells == OCCUPIED).sum() > 100


@pytest.mark.slow
def test_without_the_second_sighting_the_place_closes_the_loop(tour):
    simulation, frames, _ = tour
    result = mapped(frames, {"board.search_time": 8})
    assert len(result.map.loops) > 0
    assert (np.diff(result.map.loops) > 0.7 * len(result.map.keyframes)).all()
    assert unaligned_errors(result, toured.in_board_frame(simulation))[-1, 0] < 0.015
    assert compare(result.trajectory, simulation.ground_truth).ate < 0.05


@pytest.mark.slow
def test_a_covered_lens_is_coasted_and_the_board_mends_the_path(tour):
    simulation, frames, _ = tour
    result = mapped(blanked(frames, range(230, 236)))
    assert (result.states[230:236] == TrackingState.COASTING).all()
    assert (result.states[242:] != TrackingState.COASTING).all()
    assert result.states[-1] == TrackingState.GOOD
    assert unaligned_errors(result, toured.in_board_frame(simulation))[-1, 0] < 0.005
    assert compare(result.trajectory, simulation.ground_truth).ate < 0.1


def test_nothing_has_a_pose_before_the_board_and_the_same_frames_give_the_same_result(tour):
    frames = blanked(tour[1][:40], range(3))
    system = System("chessboard", toured.BOARD)
    assert [system.feed(frame) is None for frame in frames] == [True] * 3 + [False] * 37
    result = system.finish()
    assert (result.frames, result.trajectory.stamps[0]) == (40, frames[3].stamp)
    assert np.array_equal(mapped(frames).trajectory.poses, result.trajectory.poses)


def test_counting_squares_is_named_with_the_size_that_was_seen(tour):
    with pytest.raises(InputError, match=r"10x7.*9x6"):
        mapped(tour[1][:10], {"board.columns": 10, "board.rows": 7})


@pytest.mark.slow
@pytest.mark.parametrize("is_lost", [False, True])
def test_a_camera_that_rolls_over_does_not_flip_a_symmetric_board(is_lost):
    simulation = Simulation("tour", 53, SimSettings(variant="even", rate=12))
    rolls = np.concatenate([np.zeros(20), np.linspace(0, np.pi, 30), np.full(4, np.pi)])
    truth = simulation.ground_truth
    poses = truth.poses[np.minimum(np.arange(54), 19)] @ se3.from_vector(
        np.outer(rolls, np.eye(6)[5])
    )
    frames = [simulation.render(pose, index) for index, pose in enumerate(poses)]
    result = mapped(blanked(frames, range(20, 50) if is_lost else ()), {"board.columns": 8})
    moved, true = (se3.invert(each[0]) @ each[-1] for each in (result.online.poses, poses))
    assert (se3.sizes(se3.invert(true) @ moved) < (0.01, np.radians(0.5))).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("world", "settings"),
    [
        ({"variant": "charuco"}, {"board.pattern": "charuco"}),
        ({"variant": "upright"}, {"board.placement": "upright"}),
        ({"variant": "upright", "odometry": True, "distortion": -0.15}, {}),
    ],
)
def test_other_boards_give_a_level_metric_map(world, settings):
    simulation, frames = filmed(54, duration=5, **world)
    result, truth = mapped(frames, settings), simulation.ground_truth
    assert len(result.trajectory) == len(frames)
    assert compare(result.trajectory, truth).ate < 0.01
    assert result.trajectory.poses[:, 2, :3] == pytest.approx(truth.poses[:, 2, :3], abs=0.02)
    if "odometry" in world:
        assert result.trajectory.positions[:, 2] == pytest.approx(truth.positions[:, 2], abs=0.03)


@pytest.mark.slow
def test_odometry_carries_the_pose_and_the_scale_through_the_dark():
    simulation, frames = filmed(55, duration=9, odometry=True)
    result = mapped(blanked(frames, range(55, 80)))
    assert (result.states[85:] != TrackingState.COASTING).all()
    assert compare(result.trajectory, simulation.ground_truth).ate < 0.04


@pytest.mark.slow
@pytest.mark.parametrize(("seconds", "most"), [(0, 0.005), (1, 0.015)])
def test_a_real_board(public_data, seconds, most):
    recording = open_recording(public_data / "uzh_chessboard")
    result = mapped(recording.frames(), {"board.search_time": seconds})
    assert (result.states == TrackingState.GOOD).sum() == 200
    assert compare(result.trajectory, recording.ground_truth).ate < most
    assert abs(toured.scale_error(result.trajectory, recording.ground_truth)) < 0.02
    if seconds:
        fixed = result.map.mode_arrays["tie_pairs"]
        fixed = result.map.keyframes.stamps[fixed[fixed[:, 0] < 0, 1]]
        assert fixed.max() - fixed.min() <= 1e9, "direct tracking carried the rest"
