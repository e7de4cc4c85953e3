"""The chessboard mode, when the camera is covered, stands still or only turns."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from direct_scenes import known_depths, pyramid
from faults import CASES, SIGMAS, Run
from plumbline_slam import TrackingState, Trajectory
from plumbline_slam.backend.photometric_window import Member
from plumbline_slam.core.settings import checked
from plumbline_slam.frontend.direct.alignment import Prior
from plumbline_slam.frontend.direct.gradient_image import Brightness
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.modes.chessboard import MODE
from plumbline_slam.modes.chessboard.messages import DirectKeyframe, DirectStructure
from plumbline_slam.modes.chessboard.settings import KeyframeSettings
from plumbline_slam.modes.chessboard.step_covariance import step_covariances
from plumbline_slam.modes.chessboard.track import Track
from plumbline_slam.modes.chessboard.tracking import MAX_SCALE_SIGMA
from plumbline_slam.pipeline.messages import Pose
from toured import BOARD, mapped

PERIOD = 10**9 // 12


@pytest.fixture(scope="module")
def outing(simulated):
    """From the board, a quarter of the way round."""
    return simulated("tour", 56, rate=12, duration=6.5)


def timed(frames):
    return [replace(frame, stamp=k * PERIOD) for k, frame in enumerate(frames)]


@pytest.mark.parametrize(("grey", "noise"), [(6, 3), (30, 15)], ids=["covered", "at high gain"])
def test_the_noise_of_a_dark_image_is_not_tracked(outing, grey, noise):
    frames, rng = list(outing[1][:48]), np.random.default_rng(0)
    for k in range(36, 42):
        image = rng.normal(grey, noise, frames[k].image.shape[:2]).clip(0, 255).astype(np.uint8)
        frames[k] = replace(frames[k], image=image)
    result = mapped(frames)
    assert (result.states[36:42] == TrackingState.COASTING).all()
    assert (np.diff(result.position_sigmas[35:42]) > 0).all()
    assert (result.states[44:] != TrackingState.COASTING).all()


def test_the_board_measures_the_unit_of_a_track_that_began_with_a_guess(outing):
    simulation, frames = outing
    # After the jump the camera faces another way, and then it goes back to the board.
    order = [*range(20), *range(len(frames) - 1, 5, -1)]
    played = timed(frames[k] for k in order)
    truth = Trajectory(np.array([f.stamp for f in played]), simulation.ground_truth.poses[order])
    played[20:26] = [replace(frame, image=frame.image * 0) for frame in played[20:26]]
    run = Run.of(CASES["chessboard"], played)
    weak = np.flatnonzero(run.states == TrackingState.WEAK)
    assert len(weak) > 20
    assert run.states[-1] == TrackingState.GOOD
    own, true = (
        np.linalg.norm(each.positions[weak[5]] - each.positions[weak[-1]])
        for each in (run.result.trajectory, truth)
    )
    assert own == pytest.approx(true, rel=0.05)


def test_with_odometry_the_doubt_about_a_guessed_unit_is_in_the_covariance(simulated):
    simulation, frames = simulated("tour", 56, rate=8, duration=9.5, odometry=True)
    run = Run.of(CASES["chessboard"], [*frames[:32], *frames[52:]])
    errors, sigmas = run.errors(simulation.ground_truth, frames[31].stamp)
    assert run.states[-1] == TrackingState.WEAK
    assert (errors[32:, 0] < SIGMAS * sigmas[32:, 0]).all()


def test_a_turn_beyond_the_reach_of_the_coarsest_level_is_followed():
    turn, first = (0.0, 0.0, 0.0, 0.0, 0.22, 0.0), Member(pyramid()[0], np.eye(4), Brightness())
    track = Track(KeyframeSettings(), pyramid(), known_depths(), first, has_scale=True)
    assert track.follow(pyramid(turn), [Prior(np.eye(4), 500 * np.eye(6))])
    assert se3.to_vector(track.key_from_camera) == pytest.approx(turn, abs=0.003)


def test_standing_still_adds_nothing(outing):
    simulation, _ = outing
    result = mapped(simulation.render(simulation.ground_truth.poses[0], k) for k in range(30))
    assert (len(result.map.keyframes), len(result.map.points)) == (1, 0)
    assert np.ptp(result.online.positions, axis=0).max() < 0.003


def tracked(frames, hides=lambda index: False):
    """What tracking says of each frame, with no word from mapping, and the board hidden in some."""
    stages = MODE.build(checked(MODE.settings, BOARD))
    for index, frame in enumerate(frames):
        (structure,) = stages.structure.handle(frame)
        assert isinstance(structure, DirectStructure)
        yield stages.tracking.handle(
            replace(structure, detection=None) if hides(index) else structure
        )


def test_a_noisy_camera_before_a_board_that_comes_and_goes_adds_no_keyframe_or_memory(outing):
    first, rng = outing[1][0], np.random.default_rng(0)
    grey = first.image.mean(axis=2)
    noisy = [(grey + rng.normal(0, 8, grey.shape)).clip(0, 255).astype(np.uint8) for _ in range(7)]
    frames = [replace(first, stamp=k * 6 * PERIOD, image=noisy[k % 7]) for k in range(80)]
    keyframes, held = [], []
    tracemalloc.start()
    for said in tracked(frames, hides=lambda index: index % 4):
        keyframes.append(sum(isinstance(message, DirectKeyframe) for message in said))
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sum(keyframes) == 1
    assert held[79] - held[39] < 30_000


def test_a_return_to_the_board_moves_the_pose_as_soon_as_it_narrows_the_covariance(outing):
    frames = outing[1]
    order = [*range(60), *range(59, 20, -1)]
    said = [m for each in tracked(timed(frames[k] for k in order)) for m in each]
    keyframes = [m for m in said if isinstance(m, DirectKeyframe)]
    back = next(k for k in keyframes if k.board is not None and not k.is_in_map_frame)
    pose = next(m for m in said if isinstance(m, Pose) and m.stamp == back.stamp)
    assert pose.map_from_camera[:3, 3] == pytest.approx(
        back.board.map_from_keyframe[:3, 3], abs=1e-9
    )


@pytest.mark.parametrize(
    ("sigma", "agreement", "has_odometry", "is_lost"),
    [
        (0.002, 0.98, False, False),
        (0.015, 0.98, False, True),
        (0.015, 0.98, True, False),
        (0.004, 0.5, False, True),
    ],
    ids=["a furnished room", "a bare corner", "with odometry", "a passer-by"],
)
def test_a_loose_or_misfitting_step_loses_the_unit(sigma, agreement, has_odometry, is_lost):
    step = se3.from_vector(np.array([0.15, 0, 0, 0, 0, 0]))
    weight, slip = step_covariances(sigma**2 * np.eye(6), step, 0.45, agreement, has_odometry)
    assert weight[6, 6] < 0.1**2, "no slip enters the graph, where it would draw every correction"
    covariance = weight + slip
    assert (np.sqrt(covariance[6, 6]) > MAX_SCALE_SIGMA) == is_lost


@pytest.mark.slow
@pytest.mark.parametrize("lever", [0.0, 0.3])
def test_a_spin_keeps_its_axis_invents_no_depth_and_is_mapped_once(outing, lever):
    simulation, _ = outing
    start = simulation.ground_truth.poses[0]
    axis = se3.compose(np.eye(3), start[:3, 3] - lever * se3.unit(start[:3, 2] * (1, 1, 0)))
    turns = se3.from_vector(np.outer(np.arange(60), [0, 0, 0, 0, 0, np.radians(6)]))
    poses = axis @ turns @ se3.invert(axis) @ start
    frames = timed([simulation.render(pose, k) for k, pose in enumerate(poses)] * 2)[:90]
    result = mapped(frames)
    assert (result.states == TrackingState.GOOD).all()
    truth = Trajectory(result.trajectory.stamps, np.tile(poses, (2, 1, 1))[:90])
    assert compare(result.trajectory, truth).position.max() < 0.04
    # Off the axis the track drifts in a turn, and so meets its old keyframes later.
    assert result.map.keyframes.stamps[-1] < frames[82 if lever else 63].stamp
    if not lever:
        assert np.abs(result.map.points).max() < 0.3, "only the board has a depth"


def test_a_board_that_has_been_moved_does_not_move_the_camera(outing):
    frames, stages = outing[1], MODE.build(checked(MODE.settings, BOARD))
    order, poses = [*range(60), *range(59, 10, -1)], []
    for index, frame in enumerate(timed(frames[k] for k in order)):
        (structure,) = stages.structure.handle(frame)
        if index > 60 and (seen := structure.detection):
            moved = se3.from_vector(np.array([1.0, 0, 0, 0, 0, 0])) @ seen.board_from_camera
            structure = replace(structure, detection=replace(seen, board_from_camera=moved))
        poses.append(stages.tracking.handle(structure)[0])
    assert structure.detection is not None
    assert poses[-1].state == TrackingState.WEAK
    assert np.abs(poses[-1].map_from_camera - poses[order[-1]].map_from_camera).max() < 0.1
