import numpy as np
import pytest
from numpy.testing import assert_allclose

from plumbline_slam.geometry.gauss_newton import add_prior, add_row, newton_step, robust_fit
from plumbline_slam.geometry.small_matrices import inverse


def test_a_step_solves_a_weighted_linear_problem_with_a_prior():
    rng, normal = np.random.default_rng(0), np.zeros((4, 4))
    jacobian, residuals, weights = rng.normal(size=(9, 3)), rng.normal(size=9), rng.random(9)
    state, mean = rng.normal(size=(2, 3))
    add_prior(normal, 4 * np.eye(3), state, mean)
    for row in zip(jacobian, residuals, weights, strict=True):
        add_row(normal, *row)
    design = np.vstack([jacobian * np.sqrt(weights)[:, None], 2 * np.eye(3)])
    target = np.append(residuals * np.sqrt(weights), 2 * (state - mean))
    assert_allclose(newton_step(normal), -np.linalg.lstsq(design, target, None)[0])
    assert_allclose(inverse(normal[:3, :3].copy()), np.linalg.inv(design.T @ design))
    assert not newton_step(np.ones((4, 4))).any()


@pytest.mark.parametrize("power", [1, 2])
def test_a_robust_fit_ignores_outliers(power):
    jacobian, truth = np.random.default_rng(0).normal(size=(40, 2)), np.array([3.0, -2.0])
    errors = np.where(np.arange(40) < 8, 50.0, 0.0)
    widths = np.array([np.inf, 10.0, 1.0, 1.0])
    x, _, remaining = robust_fit(
        jacobian, errors - jacobian @ truth, 1e-6 * np.eye(2), widths, power
    )
    assert_allclose(x, truth, atol=0.01)
    assert_allclose(remaining, errors, atol=0.05)
