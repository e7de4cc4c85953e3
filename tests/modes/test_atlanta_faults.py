"""The whole mode, when the camera is jolted, covered or carried off."""

from dataclasses import replace

import numpy as np
import pytest

import surveys
from faults import CASES, SIGMAS, Run
from plumbline_slam import Camera, Frame, TrackingState, Trajectory
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.pipeline.offline import BACKWARD_LAG
from plumbline_slam.sim.simulation import SimSettings, Simulation
from scenes import CAMERA, FLOOR, camera_at, mapped, pose_error, view_of
from walkers import add_walker, trial

FAULT = range(40, 50)


def errors_from_start(result, true_poses):
    """Metres and degrees per frame, with the first poses aligned."""
    poses = result.trajectory.poses
    return pose_error(se3.invert(poses[0]) @ poses, se3.invert(true_poses[0]) @ true_poses)


def spliced(room, indices):
    simulation, frames = room
    played = [replace(frames[i], stamp=k * 100_000_000) for k, i in enumerate(indices)]
    return played, simulation.ground_truth.poses[indices]


@pytest.mark.slow
@pytest.mark.parametrize(("world", "seed"), [("room", 31), ("room", 32), ("ring", 33)])
def test_steps_of_ten_centimetres_and_ten_degrees_in_any_direction(simulated, world, seed):
    simulation, _ = simulated(world, seed, rate=30, duration=0.01)
    rng, poses = np.random.default_rng(seed), [simulation.ground_truth.poses[0]]
    while len(poses) < 40:
        step = se3.unit(rng.normal(size=(2, 3))) * [[0.1], [np.radians(10)]]
        pose = poses[-1] @ se3.from_vector(step.ravel())
        if (pose_error(poses[0], pose) < (0.4, 25)).all():
            poses.append(pose)
    result = mapped(simulation.render(pose, index) for index, pose in enumerate(poses))
    assert (result.states != TrackingState.COASTING).all()
    assert (errors_from_start(result, np.array(poses)) < (0.02, 0.4)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault",
    [
        lambda frame: replace(frame, depth=None),
        lambda frame: replace(frame, depth=frame.depth * np.nan),
        lambda frame: replace(frame, image=frame.image // 64),
        lambda frame: replace(frame, image=frame.image // 2),
    ],
    ids=["no depth", "NaN depth", "lights off", "exposure halves"],
)
def test_one_sense_is_enough_for_a_second(room, fault):
    simulation, frames = room
    result = mapped(fault(f) if k in FAULT else f for k, f in enumerate(frames[:70]))
    assert (result.states[FAULT.stop :] != TrackingState.COASTING).all()
    assert compare(result.trajectory, simulation.ground_truth).ate < 0.02


@pytest.mark.slow
def test_a_covered_lens_coasts_with_growing_doubt_and_the_loop_mends_the_map(room):
    simulation, frames = room
    covered = range(40, 60)
    result = mapped(
        replace(f, image=f.image * 0, depth=None) if k in covered else f
        for k, f in enumerate(frames)
    )
    assert (result.states[covered] == TrackingState.COASTING).all()
    assert (np.diff(result.position_sigmas[covered]) > 0).all()
    # Until the loop, nothing says where in the room the camera woke up.
    at_loop = np.searchsorted(
        result.online.stamps, result.map.keyframes.stamps[result.map.loops[0, 1]]
    )
    assert (result.states[covered.stop + 2 : at_loop] == TrackingState.WEAK).all()
    assert (result.states[at_loop + 2 * BACKWARD_LAG :] == TrackingState.GOOD).all()
    assert covered.stop + 2 < at_loop < len(frames) - 10
    errors = errors_from_start(result, simulation.ground_truth.poses)
    assert (errors[covered.stop + 2 :] < (0.03, 0.5)).all()


def test_after_a_gap_the_pose_is_within_its_covariance_and_does_not_leap(room):
    simulation, frames = room
    run = Run.of(CASES["atlanta"], [*frames[:40], *frames[60:]])
    errors, sigmas = run.errors(simulation.ground_truth, frames[39].stamp)
    is_lost = run.states != TrackingState.GOOD
    assert np.degrees(errors[is_lost, 1].max()) > 10, "the heading is lost"
    assert (errors[is_lost] < SIGMAS * sigmas[is_lost]).all()
    assert errors[:, 0].max() < 2
    assert errors[~is_lost, 0].max() < 0.05
    assert compare(run.result.trajectory, simulation.ground_truth).position.max() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "distance", "speed", "slant"), [(34, 0.7, 0.5, 0.3), (35, 0.8, 1.2, 2.8)]
)
def test_a_person_who_walks_close_by_moves_neither_pose_nor_map(seed, distance, speed, slant):
    simulation = Simulation("room", seed, SimSettings(width=320, height=240, rate=10, duration=4.5))
    add_walker(simulation, 0.3, distance, speed, slant)
    frames, truth = list(simulation.frames()), simulation.ground_truth
    assert max(np.mean((frame.depth > 0) & (frame.depth < 1)) for frame in frames) > 0.3
    run = Run.of(CASES["atlanta"], frames)
    assert (run.errors(truth, truth.stamps[0])[0] < (0.03, np.radians(1))).all()
    assert np.mean(run.states == TrackingState.GOOD) > 0.9


@pytest.mark.slow
def test_a_person_whom_the_camera_pans_onto_is_not_followed():
    wrong, good_percent, worst_good, *_ = trial("atlanta", 1395)
    assert (wrong, good_percent > 70, worst_good < 0.05) == (0, True, True)


@pytest.mark.slow
def test_odometry_holds_the_pose_where_a_person_would_pull_it_along_a_wall():
    wrong, good_percent, worst_good, *_ = trial("atlanta+odometry", 1373)
    assert (wrong, good_percent > 70, worst_good < 0.05) == (0, True, True)


@pytest.mark.slow
@pytest.mark.parametrize(("last", "back_to"), [(40, 25), (85, 15)], ids=["recent", "old"])
def test_a_camera_carried_back_finds_itself_again(room, last, back_to):
    frames, truth = spliced(room, [*range(last), *range(back_to, back_to + 20)])
    result = mapped(frames)
    assert (errors_from_start(result, truth)[last + 2 :] < (0.02, 0.4)).all()
    assert pose_error(result.online.poses[-1], result.trajectory.poses[-1])[0] < 0.02
    assert result.position_sigmas[-1] < 0.05


@pytest.mark.slow
def test_another_building_closes_no_loop(room, simulated):
    _, other = simulated("room", 27, rate=10)
    frames = [replace(f, stamp=k * 100_000_000) for k, f in enumerate([*room[1][:90], *other[:90]])]
    result = mapped(frames)
    (second,) = result.unjoined
    assert min(len(result.map.keyframes), len(second.keyframes)) > 10
    assert result.map.keyframes.stamps.max() < frames[90].stamp <= second.keyframes.stamps.min()
    assert result.is_adrift[92:].all()
    assert not result.is_adrift[:90].any()


def test_standing_still_adds_nothing(room):
    simulation, _ = room
    pose = simulation.ground_truth.poses[0]
    result = mapped(simulation.render(pose, index) for index in range(80))
    assert len(result.map.keyframes) == 1
    assert (errors_from_start(result, np.array([pose] * 80)) < (0.003, 0.1)).all()


@pytest.mark.parametrize("method", ["full", "paper"])
def test_the_rotation_holds_while_one_blank_plane_fills_the_view(method):
    scene, stamps = np.array([FLOOR, [-1, 0, 0, -3.0]], float), np.arange(40) * 100_000_000
    poses = np.array([camera_at(0.05 * k, pitch=0.2) for k in range(40)])
    views = [view_of(scene, p, noise=0.001, textured=False, seed=k) for k, p in enumerate(poses)]
    frames = [
        Frame(t, CAMERA, v.image, 1 / v.inverse_depth) for t, v in zip(stamps, views, strict=True)
    ]
    result = mapped(frames, method=method)
    assert result.states[-1] == TrackingState.WEAK
    assert np.degrees(compare(result.trajectory, Trajectory(stamps, poses)).rotation.max()) < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("method", ["full", "paper"])
@pytest.mark.parametrize("size", [(48, 48), (333, 77), (1000, 48)])
def test_nonsense_of_any_size_gives_finite_poses(method, size):
    rng, camera = np.random.default_rng(0), Camera(*size, 200.0, 200.0, size[0] / 2, size[1] / 2)
    frames = []
    for index in range(20):
        blocks = rng.uniform(-1, 6, (size[1] // 20 + 1, size[0] // 20 + 1))
        depth = np.kron(blocks, np.ones((20, 20)))[: size[1], : size[0]]
        image = rng.integers(0, 256, depth.shape, np.uint8)
        frames.append(Frame(index * 10**8, camera, image, depth))
    result = mapped(frames, method=method)
    assert len(result.trajectory) == 20
    assert np.isfinite(result.trajectory.poses).all()
    assert np.isfinite(result.position_sigmas).all()


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "frames"), [(2103, 120), (2109, 25)])
def test_a_robot_that_turns_fast_beside_bare_walls_has_no_wild_pose(seed, frames):
    """In one a fit slides a metre along a wall. In the other a frame makes two keyframes."""
    robot = surveys.RGBD | {"mount_height": 0.4}
    settings = SimSettings(width=320, height=240, variant="people", duration=100, **robot)
    simulation = Simulation("surveyed_flat", seed, settings)
    result = mapped(map(simulation.frame, range(frames)))
    errors = errors_from_start(result, simulation.ground_truth.poses[:frames])
    assert (np.max(errors, axis=0) < (0.03, 1.0)).all()
