"""The manhattan mode end to end, on seeds that it was not tuned on."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import scenes
import wheeled
from loops import false_loops
from plumbline_slam import InputError, System, TrackingState, open_recording
from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.sim.simulation import SimSettings, Simulation

mapped = partial(scenes.mapped, mode="manhattan")


@pytest.fixture(scope="module")
def flat():
    simulation = Simulation("flat", 41, SimSettings(duration=150))
    frames = list(simulation.frames())
    return frames, simulation.ground_truth, mapped(frames)


@pytest.mark.slow
def test_a_whole_flat_with_a_turned_wing():
    simulation = Simulation("flat", 42, SimSettings(variant="wing", rate=2))
    result, truth = mapped(simulation.frames()), simulation.ground_truth
    assert wheeled.return_error(result.trajectory, truth, simulation.return_frame) < 0.08
    assert compare(result.trajectory, truth).ate < 0.15
    assert wheeled.heading_error(result.trajectory, truth) < 0.5
    assert len(result.map.loops) > 10
    assert false_loops(result.map, truth) == 0
    first, second = np.degrees(result.map.mode_arrays["azimuths"])
    assert abs(se2.wrapped(second - first, 90)) == pytest.approx(30, abs=0.5)


@pytest.mark.slow
def test_a_ring_of_like_doors_closes_only_its_true_loop():
    simulation = Simulation("block", 43)
    result, truth = mapped(simulation.frames()), simulation.ground_truth
    assert wheeled.return_error(result.trajectory, truth, simulation.return_frame) < 0.15
    assert compare(result.trajectory, truth).ate < 0.40
    assert len(result.map.loops) > 0
    assert (np.diff(result.map.loops) > 0.9 * len(result.map.keyframes)).all()


def test_every_frame_has_a_pose_and_keyframes_come_by_distance_and_angle(flat):
    frames, truth, result = flat
    assert list(result.trajectory.stamps) == [frame.stamp for frame in frames]
    assert compare(result.online, truth).ate < 0.05
    assert np.degrees(compare(result.trajectory, truth).rotation.mean()) < 0.4
    steps = result.map.mode_arrays["node_step"][1:]
    assert (
        (np.hypot(*steps[:, :2].T) > 0.07) | (np.abs(steps[:, 2]) > np.radians(9))
    ).mean() > 0.99
    still = [replace(frames[0], stamp=frame.stamp) for frame in frames[:10]]
    assert len(mapped(still).map.keyframes) == 1


@pytest.mark.slow
def test_the_same_frames_give_the_same_result(flat):
    frames, _, result = flat
    assert np.array_equal(mapped(frames).trajectory.poses, result.trajectory.poses)


def test_the_ablations_lie_between_odometry_and_the_whole_method(flat):
    frames, truth, result = flat
    alone, bundle = (mapped(frames, method=name) for name in ("vanishing_points", "bundle"))
    assert (len(alone.map.lines), len(alone.map.loops)) == (0, 0)
    assert len(bundle.map.lines) > 20
    full, *partial, odometry = (
        compare(each, truth).ate
        for each in (
            result.trajectory,
            alone.trajectory,
            bundle.trajectory,
            wheeled.by_odometry(frames, truth),
        )
    )
    assert full < partial[0]
    assert max(partial) < odometry


@pytest.mark.slow
@pytest.mark.parametrize("scale_error", [0.02, -0.02])
def test_another_mounting_and_image_size_give_the_scale(scale_error):
    mounting = {"mount_height": 0.4, "mount_tilt": -10, "mount_yaw": 20, "mount_error": 1.5}
    lens = {"width": 400, "height": 224, "field_of_view": 85, "distortion": -0.05}
    settings = SimSettings(duration=100, odometry_scale_error=scale_error, **mounting, **lens)
    simulation = Simulation("flat", 44, settings)
    result = mapped(simulation.frames())
    assert compare(result.trajectory, simulation.ground_truth).ate < 0.02
    scale = result.map.mode_arrays["odometry_calibration"][0]
    assert scale == pytest.approx(1 / (1 + scale_error), abs=0.007)


@pytest.mark.slow
def test_without_ranges_the_floor_gives_the_grid(flat):
    frames, _, with_sonar = flat
    grids = mapped(replace(f, ranges=None) for f in frames).map.grid, with_sonar.map.grid
    seen, heard = (g.origin + g.resolution * np.argwhere(g.cells == 100)[:, ::-1] for g in grids)
    distances = np.linalg.norm(seen[:, None] - heard, axis=2).min(axis=0)
    assert len(seen) > 50
    assert np.median(distances) < 0.1


@pytest.mark.slow
def test_darkness_is_coasted_by_the_corrected_odometry(flat):
    frames, truth, _ = flat
    dark = range(300, 380)
    result = mapped(replace(f, image=f.image * (k not in dark)) for k, f in enumerate(frames))
    assert (result.states[305:380] == TrackingState.COASTING).all()
    error = compare(result.trajectory, truth)
    assert error.ate < 0.05
    assert np.degrees(error.rotation[dark].max()) < 2


@pytest.mark.slow
def test_odometry_that_stops_and_is_reset_loses_only_those_steps(flat):
    frames, truth, _ = flat
    restart = se3.invert(frames[250].odom_from_base) @ se2.lifted((30.0, 0.0, 0.0))
    changed = [
        replace(f, odom_from_base=None) if 100 <= k < 103 else f for k, f in enumerate(frames[:250])
    ]
    changed += [replace(f, odom_from_base=restart @ f.odom_from_base) for f in frames[250:]]
    result = mapped(changed)
    assert (result.states[100:103] == TrackingState.COASTING).all()
    assert np.linalg.norm(np.diff(result.trajectory.positions, axis=0), axis=1).max() < 0.6
    assert compare(result.trajectory, truth).ate < 0.15


@pytest.mark.parametrize(
    ("lacking", "words"), [("odom_from_base", "odometry"), ("base_from_camera", "a mounting")]
)
@pytest.mark.parametrize("mode", ["manhattan", "particle"])
def test_a_first_frame_without_motion_is_refused(flat, mode, lacking, words):
    with pytest.raises(InputError, match=f"the {mode} mode needs.*lacks {words}.*atlanta"):
        System(mode).feed(replace(flat[0][0], **{lacking: None}))


@pytest.mark.slow
def test_a_real_corridor_beats_its_odometry(public_data):
    frames = list(open_recording(public_data / "icsl_corridor").frames())
    reference = wheeled.depth_reference(frames)
    gains = []
    for seed in range(1, 5):
        driven = wheeled.with_odometry(frames, reference, seed)
        own, odometry = mapped(driven).trajectory, wheeled.by_odometry(driven, reference)
        gains.append(compare(own, reference).ate / compare(odometry, reference).ate)
        assert wheeled.scale_fitted_ate(own, reference) < 0.02
    # The mode keeps the odometry's error of scale, which is most of the ATE with some seeds.
    assert max(gains) < 1.0
    assert np.mean(gains) < 0.8
