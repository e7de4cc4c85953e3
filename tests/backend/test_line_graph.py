import numpy as np
import pytest

from line_scenes import AXES, across_errors, path, random_lines, true_graph
from plumbline_slam.backend import chain_solver
from plumbline_slam.backend.factors import lines as line_factors
from plumbline_slam.backend.line_tables import LOOP, centre_of
from plumbline_slam.backend.slip import SHARES, measure_slip, step_votes
from plumbline_slam.geometry.triples import rotation_of, triple
from plumbline_slam.modes.manhattan.loop_correction import close_floor_loop
from scenes import derivative


@pytest.fixture
def scene():
    rng = np.random.default_rng(0)
    return path(rng), random_lines(rng)


@pytest.mark.parametrize("seed", range(3))
def test_the_alternation_reaches_the_dense_solution(seed):
    rng, poses, marks = np.random.default_rng(seed), 6, 4
    rows = np.zeros(150, chain_solver.ROW)
    rows["pose"], rows["mark"] = rng.integers(-1, poses, 150), rng.integers(-1, marks, 150)
    rows["is_step"] = (rows["pose"] > 0) & (rng.random(150) < 0.3)
    for name in ("residual", "by_pose", "by_previous", "by_mark"):
        rows[name] = rng.normal(size=rows[name].shape)
    dense = np.zeros((len(rows), 5 * poses + 2 * marks))
    for row, into in zip(rows, dense, strict=True):
        for start, values, counts in (
            (5 * row["pose"], row["by_pose"], row["pose"] >= 0),
            (5 * row["pose"] - 5, row["by_previous"], row["is_step"]),
            (5 * poses + 2 * row["mark"], row["by_mark"], row["mark"] >= 0),
        ):
            if counts:
                into[start : start + len(values)] = values
    normal = dense.T @ dense + chain_solver.DAMPING * np.eye(dense.shape[1])
    steps, moves, spreads = chain_solver.solve(rows, poses, marks, 100, 1e-14)
    assert np.append(steps, moves) == pytest.approx(
        -np.linalg.solve(normal, dense.T @ rows["residual"]), abs=1e-5
    )
    assert spreads[-1] == pytest.approx(np.linalg.inv(normal[-2:, -2:]), rel=1e-5)


@pytest.mark.parametrize("index", range(3))
def test_a_bearing_has_the_right_derivatives(scene, index):
    graph = true_graph(*scene)
    seen, point = graph.observations.rows[index], scene[1][1][index] + 0.1

    def bearing(change):
        node = graph.nodes.rows[:1].copy()[0]
        node["pose"] += change[:5]
        assert centre_of(node)[0] == node["pose"][0]
        arguments = seen, triple(point + change[5:]), triple(AXES[seen["axis"]])
        return line_factors.bearing_of(node, rotation_of(*node["pose"][2:]), *arguments)

    _, _, by_point, by_angles = bearing(np.zeros(8))
    expected = [-by_point[0], -by_point[1], *by_angles, *by_point]
    assert derivative(lambda change: bearing(change)[0], 8) == pytest.approx(expected, abs=1e-6)


def test_motion_and_direction_rows_have_the_right_derivatives(scene):
    graph = true_graph(*scene)

    def rows_at(change):
        nodes, rows = graph.nodes.rows.copy(), np.zeros(35, chain_solver.ROW)
        nodes["pose"][-2:] += change[:10].reshape(2, 5)
        last = len(nodes) - 1
        line_factors.motion_rows(nodes, last, 1.0, change[10], 1.0, True, rows)
        line_factors.direction_rows(
            nodes, graph.observations.rows, AXES, last, 1.0, 1, False, rows[5:]
        )
        return rows

    numeric, rows = (
        derivative(lambda change: rows_at(change)["residual"], 11),
        rows_at(np.zeros(11)),
    )
    by_slant = rows["by_mark"][:, :1] * (rows["mark"] == line_factors.SLANT)[:, None]
    analytic = np.hstack([rows["by_previous"], rows["by_pose"], by_slant])
    assert numeric == pytest.approx(analytic, rel=1e-3, abs=0.05)


@pytest.mark.parametrize("first", [0, 4])
def test_adjusting_finds_the_true_poses_and_lines(scene, first):
    (poses, (axes, points, _)), rng = scene, np.random.default_rng(1)
    graph = true_graph(*scene)
    graph.nodes.rows["pose"][max(first, 1) :] += rng.normal(0, 0.002, poses[max(first, 1) :].shape)
    graph.lines.rows["point"] += rng.normal(0, 0.003, points.shape)
    for _ in range(6):
        graph.adjust(first, 100)
    assert np.abs(graph.nodes.rows["pose"] - poses).max() < 5e-4
    assert np.median(across_errors(graph.lines.rows["point"], axes, points)) < 0.002


def test_a_camera_that_is_turned_on_its_mount_is_noticed(scene):
    graph, slant = true_graph(*scene), 0.02
    x, y = graph.nodes.rows["step"][:, :2].T.copy()
    graph.nodes.rows["step"][:, :2] = np.column_stack([x + slant * y, y - slant * x])
    for _ in range(5):
        graph.adjust(0, 100)
    assert graph.slant == pytest.approx(slant, abs=0.005)


@pytest.mark.parametrize("slip", [0.0, 0.04])
def test_the_lines_measure_a_slip(scene, slip):
    graph, way = true_graph(*scene), np.array([0.6, 0.8])
    graph.nodes.rows["pose"][-1, :2] += slip * way
    tables = graph.nodes.rows, graph.observations.rows, graph.lines.rows, AXES
    ahead, _, votes = measure_slip(*tables, way, 1.0, len(graph.nodes.rows) - 2)
    assert ahead == pytest.approx(-slip, abs=0.002)
    assert (votes > 3) == (slip > 0)


@pytest.mark.parametrize("share", [0.0, 0.5, 1.0])
def test_the_lines_show_how_much_of_a_step_was_driven(scene, share):
    poses, lines = scene
    counted = poses[-1, :2].copy()
    poses[-1] = poses[-2] + share * (poses[-1] - poses[-2])
    graph = true_graph(poses, lines, len(poses) - 1)
    graph.nodes.rows["pose"][-1, :2] = counted
    tables = graph.nodes.rows, graph.observations.rows, graph.lines.rows, AXES
    votes = step_votes(*tables, len(poses) - 2)
    assert votes.max() > 5
    assert SHARES[votes.argmax()] == pytest.approx(share, abs=0.06)
    assert not step_votes(*tables, 1).any(), "lines that were placed in the slip confirm it"


@pytest.mark.parametrize(("error", "closes"), [(0.2, True), (4.0, False)])
def test_a_loop_puts_its_error_on_the_loosest_steps_or_is_refused(error, closes):
    angles = np.linspace(0, 2 * np.pi, 500)
    poses = np.column_stack([5 * np.sin(angles), 5 - 5 * np.cos(angles), angles])
    poses[300:, 0] += error
    variances = np.where(np.arange(500) == 300, 0.04, 1e-7)
    loop = np.array(([0, 499], [0.0, 0.0], 0.01), LOOP)
    shifts = close_floor_loop(poses, variances, np.empty((0, 2), int), loop)
    assert (shifts is not None) == closes
    if closes:
        assert np.abs(shifts[:297]).max() < 0.002
        assert np.abs(shifts[303:] - [-error, 0]).max() < 0.003
