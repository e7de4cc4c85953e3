"""The photometric window and the Sim(3) graph."""

import numpy as np
import pytest

from direct_scenes import known_depths, pyramid
from plumbline_slam.backend import pose_graph
from plumbline_slam.backend.edges import PoseEdges
from plumbline_slam.backend.photometric_equations import PATTERN, patch_equations
from plumbline_slam.backend.photometric_window import Member, Window
from plumbline_slam.core.arrays import joined
from plumbline_slam.frontend.direct.gradient_image import Brightness
from plumbline_slam.geometry import se3, sim3
from plumbline_slam.geometry.camera import Camera


@pytest.mark.parametrize("seed", range(3))
def test_a_patchs_derivatives_are_those_of_its_centres_grey_level(seed):
    rng, camera = np.random.default_rng(seed), Camera(64, 64, 50.0, 55.0, 31.0, 33.0)
    slope = rng.uniform(1, 2, 2)
    ramp = np.indices((64, 64))[::-1].transpose(1, 2, 0) @ slope
    values = np.dstack([ramp, np.ones((64, 64, 1)) * slope]).astype(np.float32)
    pose, point = se3.from_vector(rng.normal(0, 0.08, 6)), np.array([0.1, -0.15, 0.7])

    def grey(step):
        own = np.append(point[:2], 1) / (point[2] + step[6])
        return camera.project(se3.apply(se3.invert(pose @ se3.from_vector(step[:6])), own)) @ slope

    shades = np.full((len(PATTERN), 1), grey(np.zeros(7)) - 5, np.float32)
    couplings, own, light = np.empty((6, 1)), np.zeros((2, 1)), np.array([1.0, 0.0])
    system = patch_equations(
        values, camera.intrinsics, 9.0, point[None], shades, se3.invert(pose), light, couplings, own
    )
    jacobian = np.array([grey(h) - grey(-h) for h in 1e-6 * np.eye(7)]) / 2e-6
    weight = own[0, 0] / jacobian[6] ** 2
    hessian = weight * np.outer(jacobian, jacobian)
    # The patch's moments are summed in float32, which errs in proportion to the largest entry.
    rounding = 2e-6 * hessian.max()
    assert system[:6, :6] == pytest.approx(hessian[:6, :6], rel=1e-4, abs=rounding)
    assert couplings[:, 0] == pytest.approx(hessian[6, :6], rel=1e-4, abs=rounding)
    assert [*system[:6, 6], own[1, 0]] == pytest.approx(5 * weight * jacobian, rel=1e-3)


def test_the_window_undoes_a_turn_that_was_taken_for_a_step():
    motions = [(0.05 * k, 0.01 * k * k, 0.0, 0.0, -0.02 * k, 0.0) for k in range(4)]
    true = se3.from_vector(np.array(motions))
    mistake = se3.from_vector(np.array([0.008, 0.0, 0.0, 0.0, -0.006, 0.0]))
    members = []
    for k, motion in enumerate(motions):
        pose = true[k] if k < 2 else true[k] @ mistake
        members.append(Member(pyramid(motion)[0], pose, Brightness(), is_held=k < 2))
        depths = known_depths(motion)
        depths.is_seeded[:] = False
        depths.shift(np.full(len(depths.pixels), 0.03))
        members[-1].take_patches(depths, most=1200)
    window = Window(members[0])
    for member in members[1:]:
        window.add(member)
    covariance = window.adjust()
    errors = se3.sizes(se3.invert(true) @ np.array([member.pose for member in members]))
    assert (errors < se3.sizes(mistake) / 6).all()
    assert 0 < np.linalg.eigvalsh(covariance)[0] < np.linalg.eigvalsh(covariance)[-1] < 1e-6
    before = depths.smooth[:, 0].copy()
    members[-1].reshape(depths)
    assert np.median(depths.smooth[:, 0] - before) == pytest.approx(-0.03, abs=0.008)


def circle(count=30, growth=1.0):
    step = sim3.scaled(se3.from_vector(np.array([0.3, 0, 0.02, 0, 0, 2 * np.pi / count])), growth)
    return np.array([np.linalg.matrix_power(step, k) for k in range(count)])


def tie(poses, first, second, information=1e4):
    measured = np.linalg.inv(poses[first]) @ poses[second]
    return PoseEdges.single(first, second, measured, information * np.eye(7))


def test_a_loop_takes_back_a_drift_of_scale_and_a_false_one_is_switched_off():
    true, drifted = circle(), circle(growth=1.005)
    steps = joined(*(tie(drifted, k, k + 1) for k in range(29)))
    false = PoseEdges.single(5, 20, np.eye(4), 1e4 * np.eye(7))
    loop = tie(true, 0, 29, 1e6)
    closed = pose_graph.optimise(drifted, steps, loop)
    assert np.abs(closed - true).max() < 0.01 < 0.1 < np.abs(drifted - true).max()
    assert np.abs(pose_graph.optimise(closed, joined(steps, loop), false) - true).max() < 0.02


def test_information_is_about_the_axes_that_the_ties_say():
    """Two ties disagree; each is sure of other axes, and gets its way along those."""
    first, second = np.array([[0.01, 0.02, 0.03, 0.004, 0.005, 0.006, 0.02], [0.0] * 7])
    sure = np.array([1, 0, 1, 0, 1, 0, 1], bool)
    base = sim3.scaled(se3.from_vector(np.array([1.0, 2.0, 0.5, 0.3, -0.8, 1.1])), 1.5)
    ties = joined(
        *(
            PoseEdges.single(
                0, 1, base @ sim3.scaled(se3.from_vector(v[:6]), np.exp(v[6])), np.diag(1 + 1e6 * s)
            )
            for v, s in ((first, sure), (second, ~sure))
        )
    )
    solved = pose_graph.optimise(np.array([np.eye(4), base]), ties, PoseEdges.empty(7))
    assert sim3.to_vector(np.linalg.inv(base) @ solved[1]) == pytest.approx(first * sure, abs=6e-4)
