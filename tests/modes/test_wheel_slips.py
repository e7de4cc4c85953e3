"""Wheels that count wrongly: the pose is right, or its covariance says that it may not be."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from plumbline_slam import System, TrackingState
from plumbline_slam.geometry import se2, se3
from plumbline_slam.modes.particle.half_line import OBSERVATION
from plumbline_slam.modes.particle.particles import ParticleFilter, StepInput
from plumbline_slam.modes.particle.settings import ParticleSettings
from plumbline_slam.sensors.wheel_odometry import WheelOdometry
from plumbline_slam.sim.simulation import SimSettings, Simulation
from plumbline_slam.vehicle.slip_uncertainty import TurnUncertainty
from vehicle_scenes import HALL, driven, followed, mounting

both_modes = pytest.mark.parametrize("mode", ["manhattan", "particle"])
STEP, START = 0.11, 30
STRAIGHT = np.array([(STEP * k, 0.0, 0.0) for k in range(80)])


@cache
def straight():
    return driven(HALL, STRAIGHT, mounting(ahead=0.3))


@cache
def circle():
    simulation = Simulation("circle", 1, SimSettings(duration=50))
    return list(simulation.frames()), simulation.ground_truth.poses


def slipped(frames, steps, ahead=0.0, degrees=0.0, scale=1.0, is_dark=False):
    """The wheels count so much too much in so many steps from `START`, and all by `scale`."""
    excess = se2.lifted((ahead / steps, 0.0, np.radians(degrees) / steps))
    counted, spoilt = frames[0].odom_from_base, frames[:1]
    for k, frame in enumerate(frames[1:], 1):
        step = se3.invert(frames[k - 1].odom_from_base) @ frame.odom_from_base
        step[:2, 3] *= scale
        is_slipping = START <= k < START + steps
        counted = counted @ step @ (excess if is_slipping else np.eye(4))
        image = frame.image * (not (is_dark and is_slipping))
        spoilt.append(replace(frame, image=image, odom_from_base=counted))
    return spoilt


def judged(mode, frames, truth):
    """The last pose's metres and degrees off, and the GOOD poses' largest error in sigmas."""
    system = System(mode)
    poses = [system.feed(frame) for frame in frames]
    own = np.array([pose.map_from_camera for pose in poses])
    own[:] = se2.on_floor(truth[0] @ se3.invert(own[0])) @ own
    metres = np.linalg.norm((own - truth)[:, :2, 3], axis=1)
    sigmas = np.sqrt([np.linalg.eigvalsh(pose.covariance[:2, :2])[-1] for pose in poses])
    is_good = np.array([pose.state == TrackingState.GOOD for pose in poses])
    assert is_good[START + 10 :].any()
    degrees = np.degrees(se3.sizes(se3.invert(truth[-1]) @ own[-1])[1])
    is_far = is_good & (metres > 0.3)
    return metres[-1], degrees, (metres[is_far] / sigmas[is_far]).max(initial=0.0)


def in_hall(mode, steps, **slip):
    truth = np.array([frame.odom_from_camera for frame in straight()])
    return judged(mode, slipped(straight(), steps, **slip), truth)


@pytest.mark.slow
@both_modes
@pytest.mark.parametrize("turn", [35.0, -50.0])
def test_a_sudden_large_turn_of_the_wheels_is_overruled_by_the_images(mode, turn):
    metres, degrees, _ = in_hall(mode, 2, degrees=turn)
    assert metres < 0.15
    assert degrees < 2


@both_modes
def test_a_large_turn_in_the_dark_is_mended_by_the_walls(mode):
    _, degrees, worst = in_hall(mode, 4, degrees=30.0, is_dark=True)
    assert degrees < 2
    assert worst < 5


def test_a_slip_that_doubles_each_step_is_measured():
    assert in_hall("manhattan", 6, ahead=0.7)[0] < 0.15


def test_a_long_and_steady_slip_is_mended_or_in_the_covariance():
    assert in_hall("manhattan", 28, ahead=1.7)[2] < 5


def test_lines_that_were_placed_too_near_do_not_confirm_a_slip_for_ever():
    short = 0.35 * STEP * np.minimum(np.arange(len(STRAIGHT)), 6)
    frames = [
        replace(frame, odom_from_base=se2.lifted((x, 0.0, 0.0)))
        for frame, x in zip(straight(), STRAIGHT[:, 0] - short, strict=True)
    ]
    _, bases = followed(System("manhattan"), frames)
    assert bases[-1, 0] - bases[20, 0] == pytest.approx(STRAIGHT[-21, 0], abs=0.15)


@pytest.mark.slow
@both_modes
@pytest.mark.parametrize(
    "slip",
    [{"ahead": 1.5, "is_dark": True}, {"degrees": 65.0, "is_dark": True}, {"scale": 0.87}],
    ids=["ahead in the dark", "nearer the next quarter turn", "scale"],
)
def test_an_error_that_cannot_be_mended_is_in_the_covariance(mode, slip):
    metres, _, worst = in_hall(mode, 6, **slip)
    assert metres > 0.3
    assert 1 < worst < 5


@pytest.mark.slow
def test_among_curved_walls_a_turn_in_the_dark_stays_in_the_covariance():
    frames, truth = circle()
    metres, _, worst = judged("particle", slipped(frames, 4, degrees=30.0, is_dark=True), truth)
    assert metres > 3
    assert worst < 5


def test_among_curved_walls_a_camera_that_is_askew_is_in_the_covariance():
    (frames, truth), askew = circle(), se2.lifted((0.0, 0.0, np.radians(6.0)))
    frames = [replace(frame, base_from_camera=askew @ frame.base_from_camera) for frame in frames]
    assert judged("particle", frames, truth)[2] < 5


def test_the_doubt_about_a_turn_ends_when_the_walls_agree_or_turn_it_back():
    doubt, pivot, place = TurnUncertainty(), np.zeros(2), np.array([3.0, 4.0])
    doubt.note_blind_step(pivot)
    assert np.sqrt(doubt.variances(place)) == pytest.approx(np.radians([10.0, 2.0]))
    doubt.note_wall_correction(0.5, pivot)
    doubt.note_known_heading()
    assert np.sqrt(doubt.variances(place)) == pytest.approx([2.0, 0.4])
    doubt.note_wall_correction(-0.5, pivot)
    assert doubt.variances(place) == (0.0, 0.0)


@pytest.mark.parametrize("is_bare", [True, False])
def test_particles_that_nothing_could_judge_do_not_scatter(is_bare):
    sensing = StepInput((0.0, 0.0, 0.25), np.zeros(2), np.full(2, 0.01), 0.1, 0.004, is_bare)
    settings = ParticleSettings()
    particles = ParticleFilter(
        settings, WheelOdometry(settings.odometry.noise), (0.0, 0.0, 0.0), sensing
    )
    for _ in range(10):
        particles.predict(sensing)
        particles.correct(np.empty(0, np.int64), np.empty(0, OBSERVATION))
        particles.resample()
    assert (np.abs(particles.places[:, 2] - 2.5).max() < 1e-9) == is_bare
    assert particles.estimate()[1][2, 2] > np.radians(0.5) ** 2
