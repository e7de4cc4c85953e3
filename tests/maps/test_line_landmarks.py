import numpy as np
import pytest

from line_scenes import AXES, AZIMUTH, across_errors, add_node, path, random_lines, true_graph
from plumbline_slam.backend.line_graph import LineGraph
from plumbline_slam.map.landmarks import line_matching as matching
from plumbline_slam.map.landmarks.floor_scale import floor_scale
from plumbline_slam.map.landmarks.line_tracks import follow_tracks, triangulated_lines
from plumbline_slam.map.landmarks.lines import attach
from plumbline_slam.sensors.wheel_odometry import SCALE_SIGMA


def tables(graph):
    return graph.nodes.rows, graph.observations.rows, graph.lines.rows, AXES


@pytest.mark.parametrize("seed", range(3))
def test_all_three_kinds_of_line_are_followed_and_triangulated(seed):
    rng, graph = np.random.default_rng(seed), LineGraph()
    poses, (axes, points, patches) = path(rng, 10), random_lines(rng)
    poses[:, 1] *= -1
    graph.set_azimuths(np.array([AZIMUTH]))
    for k, pose in enumerate(poses):
        add_node(graph, pose, poses[max(k - 1, 0)], (axes, points, patches))
        attach(*tables(graph), matching.find_pairs(*tables(graph), 0.0), 0)
        follow_tracks(graph.nodes.rows, graph.observations.rows, AXES)
        graph.lines.extend(triangulated_lines(*tables(graph)[:2], AXES, len(graph.lines.rows)))
    owners = graph.observations.rows["line"].reshape(len(poses), -1)
    found = owners[-1] >= 0
    assert (owners == owners[-1]).all()
    assert set(axes[found]) == {0, 1, 2}
    assert found.sum() == len(graph.lines.rows) > 20
    lines = graph.lines.rows[owners[-1, found]]
    assert across_errors(lines["point"], axes[found], points[found]).max() < 1e-4
    assert np.ptp(lines["span"], axis=1) == pytest.approx(0.6, abs=0.01)


def test_the_camera_is_placed_by_known_lines():
    rng = np.random.default_rng(0)
    graph, error = true_graph(path(rng), random_lines(rng), 7), np.array([0.3, -0.2])
    graph.nodes.rows["pose"][-1, :2] += error
    found = matching.place(
        matching.informative_pairs(matching.find_pairs(*tables(graph), 0.8)), 0.8
    )
    assert found.shift == pytest.approx(-error, abs=0.002)
    assert found.score > 2 * found.rival


def test_a_line_that_was_mapped_twice_becomes_one():
    rng = np.random.default_rng(0)
    graph = true_graph(path(rng), random_lines(rng), 7)
    twin = graph.lines.rows[:1].copy()
    observations = graph.observations.rows
    latest = observations[twin["latest"][0]]
    graph.lines.rows["latest"][0], latest["line"], latest["previous"] = latest["previous"], 30, -1
    graph.lines.extend(twin)
    assert attach(*tables(graph), matching.find_pairs(*tables(graph), 0.0), 0) == (30, 0)
    assert graph.lines.rows["axis"][30] == -1
    assert (observations["line"][::30] == 0).all()


@pytest.mark.parametrize("factor", [0.97, 1.0, 1.02])
def test_lines_on_the_floor_give_the_scale_despite_a_rug(factor):
    true = np.append(np.random.default_rng(0).normal(0, 0.0003, 30), [0.005] * 8 + [0.1, 2.0])
    mapped = 0.07 + (true - 0.07) / factor
    found, sigma = floor_scale(mapped, np.full(40, 0.0003), 0.07, 0.0001, 1.0)
    assert found == pytest.approx(factor, abs=0.003)
    assert sigma < 0.005


@pytest.mark.parametrize(("heights", "height_sigma"), [([0.5, 2.0], 0.0001), ([0.002] * 20, 1.0)])
def test_with_no_floor_line_or_no_known_height_the_scale_stays(heights, height_sigma):
    found = floor_scale(np.array(heights), np.full(len(heights), 0.0003), 0.07, height_sigma, 1.0)
    assert found == pytest.approx((1.0, SCALE_SIGMA), abs=0.001)
