import numpy as np
import pytest
from numpy.testing import assert_allclose

from plumbline_slam.backend import cholesky_solver
from plumbline_slam.backend.adjustment import Adjustment, Estimate
from plumbline_slam.backend.edges import NO_EDGES, Edges
from plumbline_slam.backend.factors.plane_observation import PlaneObservationFactor
from plumbline_slam.backend.factors.segment_direction import Segments
from plumbline_slam.backend.pose_graph import close_loop, optimise
from plumbline_slam.core.arrays import joined
from plumbline_slam.frontend.rgbd.calibration import NOMINAL, TERMS
from plumbline_slam.geometry import se3
from scenes import camera_at, pose_error

COUNT = 30
TRUTH = np.array([camera_at(2 * np.cos(a), 2 * np.sin(a), yaw=a) for a in np.arange(COUNT) * 0.2])
INFORMATION = np.diag(np.repeat([0.01, 0.005], 3) ** -2.0)
BIAS = se3.from_vector(np.array([0.004, 0.003, 0, 0.001, 0.004, 0]))
NO_LINES = Segments(np.empty(0, int), np.empty((0, 3)), np.empty(0))


def link(first, second, error=None, information=INFORMATION):
    pose = se3.invert(TRUTH[first]) @ TRUTH[second]
    return Edges.single(first, second, pose if error is None else pose @ error, information)


CHAIN = joined(*(link(k, k + 1, BIAS) for k in range(COUNT - 1)))


def dead_reckoning():
    poses = [TRUTH[0]]
    for step in CHAIN.first_from_second:
        poses.append(poses[-1] @ step)
    return np.array(poses)


def test_a_true_loop_closes_and_a_false_one_is_rejected():
    start = dead_reckoning()
    true = close_loop(start, CHAIN, NO_EDGES, link(0, COUNT - 1))
    assert pose_error(start[-1], TRUTH[-1])[0] > 0.2
    assert (pose_error(true[-1], TRUTH[-1]) < (0.01, 0.3)).all()
    wrong = link(5, 12, se3.from_vector(np.array([2.0, 0, 0, 0, 0, 0])))
    assert close_loop(true, CHAIN, link(0, COUNT - 1), wrong) is None


def test_a_loop_that_other_loops_contradict_is_switched_off():
    right = joined(*(link(k, k + COUNT - 4) for k in range(4)))
    wrong = link(1, COUNT - 2, se3.from_vector(np.array([1.0, 0, 0, 0, 0, 0])))
    with_it, without = (optimise(TRUTH, CHAIN, loops) for loops in (joined(right, wrong), right))
    assert pose_error(with_it, without)[:, 0].max() < 0.01


def test_information_means_the_same_to_g2o_as_to_us():
    # A lever arm trades a turn against a shift, so the optimum shows their relative weight.
    loop = link(0, COUNT - 1)
    poses = optimise(dead_reckoning(), CHAIN, loop)
    links = joined(CHAIN, loop)
    for axis in np.vstack([np.eye(6), -np.eye(6)]):
        nudged = poses.copy()
        nudged[15] = nudged[15] @ se3.from_vector(1e-4 * axis)
        assert links.chi_squares(nudged).sum() > links.chi_squares(poses).sum()


def adjusted(wall_degrees, start_azimuths, free, right_angles=False):
    angles = np.radians(wall_degrees)
    normals = np.vstack([[0, 0, 1], np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])])
    offsets = np.array([0.0] + [-4.0] * len(angles))
    keyframes, planes = (grid.ravel() for grid in np.mgrid[:COUNT, : len(offsets)])
    heights = (normals[planes] * TRUTH[keyframes, :3, 3]).sum(axis=1) - offsets[planes]
    seen = -np.einsum("nji,nj->ni", TRUTH[keyframes, :3, :3], normals[planes]) / heights[:, None]
    roots = np.tile(500 * np.eye(3), (len(seen), 1, 1))
    observations = PlaneObservationFactor(
        keyframes, planes, seen, roots, np.zeros((len(seen), 3, TERMS))
    )
    adjustment = Adjustment(
        CHAIN, observations, NO_LINES, np.full(len(offsets), 0.017), right_angles
    )
    guess = se3.unit(normals + 0.01)
    start = Estimate(dead_reckoning(), guess, offsets + 0.03, np.radians(start_azimuths), NOMINAL)
    return adjustment.solve(start, free, 30), normals


def test_planes_take_the_drift_out_and_a_wall_stays_out_of_true():
    result, normals = adjusted([0, 70, 181], [2, 68], np.ones(COUNT, bool))
    assert (pose_error(result.poses, TRUTH) < (0.01, 0.1)).all()
    assert_allclose(result.normals, normals, atol=0.002)
    assert_allclose(np.degrees(result.azimuths), [0.5, 70], atol=0.1)


@pytest.mark.parametrize("first_free", [0, 2])
def test_the_sparse_solver_of_large_maps_agrees_with_the_dense_one(monkeypatch, first_free):
    problem = [0, 70, 181], [2, 68], np.arange(COUNT) >= first_free
    dense, _ = adjusted(*problem)
    monkeypatch.setattr(cholesky_solver, "MAX_DENSE", 0)
    for name, value in vars(adjusted(*problem)[0]).items():
        assert_allclose(value, getattr(dense, name), atol=1e-7)


def test_one_azimuth_serves_a_manhattan_frame():
    result, _ = adjusted([20, 111], [22], np.ones(COUNT, bool), right_angles=True)
    assert_allclose(np.degrees(result.azimuths), [20.5], atol=0.1)


def test_keyframes_outside_the_window_stay_put():
    result, _ = adjusted([0, 70], [0, 70], np.arange(COUNT) >= 2)
    assert (result.poses[:2] == dead_reckoning()[:2]).all()
    assert pose_error(result.poses[-1], TRUTH[-1])[0] < 0.02


@pytest.mark.parametrize("turn", [1.0, 3.0])
def test_a_loop_puts_back_what_was_lost_however_far_it_is_turned(turn):
    lost = se3.from_vector(np.array([12.0, 0, 5, 0, turn, 0]))
    loose = link(19, 20, lost, np.diag(np.repeat([15.0, 1.0], 3) ** -2.0))
    chain = joined(*(loose if k == 19 else link(k, k + 1) for k in range(COUNT - 1)))
    poses = TRUTH.copy()
    poses[20:] = TRUTH[20] @ lost @ se3.invert(TRUTH[20]) @ TRUTH[20:]
    closed = close_loop(poses, chain, NO_EDGES, link(2, COUNT - 1))
    assert (pose_error(closed, TRUTH) < (0.005, 0.1)).all()
