"""The factor graph's solvers, against a dense solution of random linear problems."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from plumbline_slam.backend import cholesky_solver
from plumbline_slam.backend.chain_solver import ChainSolver
from plumbline_slam.backend.cholesky_solver import DAMPING, CholeskySolver
from plumbline_slam.backend.factor import Linearisation
from plumbline_slam.backend.factor_graph import FactorGraph
from plumbline_slam.backend.variables import (
    ATTITUDE,
    AZIMUTH,
    LINE_SHIFT,
    NONE,
    POSITION,
    TILTED_POSE,
    Block,
)

KINDS = [(TILTED_POSE, LINE_SHIFT), (POSITION, TILTED_POSE, AZIMUTH), (ATTITUDE,), (LINE_SHIFT,)]
IS_FREE = np.arange(7) != 2


def blocks():
    return {
        "floor_poses": Block(np.zeros((7, 5)), IS_FREE),
        "azimuths": Block(np.zeros((2, 1)), is_shared=True),
        "line_shifts": Block(np.zeros((4, 2))),
    }


def random_problem(rng, graph, count=40):
    """Linearisations of every kind, and their weighted Jacobian and residuals as a whole."""
    linearised, rows = [], []
    for slots in KINDS:
        indices = rng.integers(
            NONE, [len(graph.values[s.block]) for s in slots], (count, len(slots))
        )
        jacobians = rng.normal(size=(count, 2, sum(slot.size for slot in slots)))
        residuals, weights = rng.normal(size=(count, 2)), rng.random((count, 2))
        linearised.append(Linearisation(residuals, jacobians, slots, indices, weights))
        whole = {
            name: np.zeros((count, 2, len(v) + 1, v.shape[1])) for name, v in graph.values.items()
        }
        parts = np.split(jacobians, np.cumsum([slot.size for slot in slots])[:-1], axis=2)
        for (name, size, start), own, part in zip(slots, indices.T, parts, strict=True):
            whole[name][np.arange(count), :, own, start : start + size] += part
        whole = {name: each[:, :, :-1] for name, each in whole.items()}
        whole["floor_poses"] = whole["floor_poses"][:, :, IS_FREE]
        columns = [whole[name].reshape(2 * count, -1) for name in graph.columns]
        rows.append(
            np.column_stack([*columns, residuals.ravel()]) * np.sqrt(weights).reshape(-1, 1)
        )
    jacobian, residuals = np.vstack(rows)[:, :-1], np.vstack(rows)[:, -1]
    hessian = jacobian.T @ jacobian + DAMPING * np.eye(jacobian.shape[1])
    return linearised, hessian, -np.linalg.solve(hessian, jacobian.T @ residuals)


@pytest.mark.parametrize("max_dense", [0, 400])
def test_cholesky_gives_the_step_and_covariance_even_as_the_pattern_changes(monkeypatch, max_dense):
    monkeypatch.setattr(cholesky_solver, "MAX_DENSE", max_dense)
    rng, solver = np.random.default_rng(0), CholeskySolver()
    graph = FactorGraph(blocks(), solver)
    for count in (3, 40):
        linearised, hessian, step = random_problem(rng, graph, count)
        assert_allclose(graph.solve(linearised), step, atol=1e-9)
        own = graph.columns["line_shifts"]
        assert_allclose(solver.covariance(own), np.linalg.inv(hessian)[:, own], atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_the_alternation_reaches_the_dense_solution(seed):
    solver = ChainSolver(100, tolerance=1e-14)
    graph = FactorGraph(blocks(), solver)
    linearised, hessian, step = random_problem(np.random.default_rng(seed), graph)
    assert_allclose(graph.solve(linearised), step, atol=1e-5)
    first = graph.columns["line_shifts"].start
    block = hessian[first : first + 2, first : first + 2]
    assert_allclose(solver.covariances[0], np.linalg.inv(block), rtol=1e-5)


@pytest.mark.parametrize("slot", [LINE_SHIFT, POSITION])
def test_the_alternation_refuses_a_factor_that_it_cannot_take(slot):
    factor = Linearisation(np.ones((1, 1)), np.ones((1, 1, 6)), (slot,) * 3, np.array([[0, 1, 3]]))
    with pytest.raises(ValueError, match="over two poses, or over one landmark"):
        FactorGraph(blocks(), ChainSolver(1)).solve([factor])


def test_a_step_moves_the_free_variables_in_place():
    own = blocks()
    FactorGraph(own).retract(np.arange(40.0) + 1)
    assert own["floor_poses"].values[:, 0].tolist() == [1, 6, 0, 11, 16, 21, 26]
    assert own["azimuths"].values.ravel().tolist() == [39, 40]
