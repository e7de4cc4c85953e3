import numpy as np
import pytest

from line_scenes import AXES, across_errors, path, random_lines, true_graph
from plumbline_slam.backend.line_tables import LOOP
from plumbline_slam.backend.slip import SHARES, measure_slip, step_votes
from plumbline_slam.modes.manhattan.loop_correction import close_floor_loop


@pytest.fixture
def scene():
    rng = np.random.default_rng(0)
    return path(rng), random_lines(rng)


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


@pytest.mark.parametrize(("first", "earlier"), [(0, 1), (4, 1), (4, 5)])
def test_a_loop_holds_its_ends_whether_or_not_the_first_is_in_the_window(scene, first, earlier):
    graph, poses = true_graph(*scene, placed=0), scene[0]
    offset = poses[-1, :2] - poses[earlier, :2] + (0.002, 0.0)
    graph.loops.extend(np.array([((earlier, len(poses) - 1), offset, 2e-4)], LOOP))
    for _ in range(4):
        graph.adjust(first, 100)
    ends = graph.nodes.rows["pose"][[earlier, -1], :2]
    assert ends[1] - ends[0] == pytest.approx(offset, abs=2e-5)


@pytest.mark.parametrize("count", [1, 3])
def test_vanishing_points_and_odometry_restore_the_newest_attitudes(scene, count):
    graph, poses = true_graph(*scene), scene[0]
    graph.nodes.rows["pose"][-count:, 2:] += (0.004, -0.003, 0.002)
    graph.adjust_motion(len(poses) - count)
    assert graph.nodes.rows["pose"] == pytest.approx(poses, abs=1e-4)


def test_a_camera_that_is_turned_on_its_mount_is_noticed(scene):
    graph, yaw_offset = true_graph(*scene), 0.02
    x, y = graph.nodes.rows["step"][:, :2].T.copy()
    graph.nodes.rows["step"][:, :2] = np.column_stack([x + yaw_offset * y, y - yaw_offset * x])
    for _ in range(5):
        graph.adjust(0, 100)
    assert graph.yaw_offset == pytest.approx(yaw_offset, abs=0.005)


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
