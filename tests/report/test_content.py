"""What goes into the page; no browser is needed."""

import base64
from dataclasses import replace

import numpy as np
import pytest

from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry.trajectory import Trajectory, TrajectoryError
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.report import charts, packing, paths, plan, scene, stretches
from plumbline_slam.report.page import write_report
from report import runs

AT_EYE_HEIGHT = np.array([[0, 0, 1.2]])


@pytest.mark.parametrize(
    ("floor_height", "planes", "cameras", "expected"),
    [
        pytest.param(-0.1, [], AT_EYE_HEIGHT, 2.1, id="room height above the floor"),
        pytest.param(np.nan, [], AT_EYE_HEIGHT, 1.9, id="no floor: above the camera"),
        pytest.param(0, [runs.ceiling(2.0)], AT_EYE_HEIGHT, 1.85, id="under a low ceiling"),
        pytest.param(0, [runs.ceiling(1.6, 1, 0.4)], AT_EYE_HEIGHT, 2.2, id="not under a shelf"),
        pytest.param(0, [runs.floor(1.6)], AT_EYE_HEIGHT, 2.2, id="not under a platform"),
        pytest.param(0, [runs.ceiling(2.5)], np.array([[0, 0, 4.0]]), 4.7, id="upstairs"),
        pytest.param(np.nan, [], np.zeros((0, 3)), np.inf, id="nothing to go by"),
    ],
)
def test_where_the_ceiling_is_cut_off(floor_height, planes, cameras, expected):
    slam_map = runs.map_with(floor_height=floor_height, planes=runs.planes_of(*planes))
    assert scene.cut_height(slam_map, cameras) == pytest.approx(expected)


def test_a_map_that_is_not_level_is_not_cut():
    assert scene.cut_height(replace(runs.room_map(), is_level=False), AT_EYE_HEIGHT) == np.inf


def test_the_cut_takes_off_the_ceiling_and_lowers_the_walls():
    room = runs.room_map()
    data = scene.scene_data(room, 2.0)
    assert data["count"] == np.count_nonzero(room.points[:, 2] <= 2.0)
    assert data["planes"] == {"level": [runs.floor(0)], "wall": [runs.wall((4, 4), (0, 4), 2.0)]}
    assert room.planes.corners[..., 2].max() == 2.6


def test_thinned_points_keep_their_own_shades():
    points = np.random.default_rng(0).random((100_000, 3)).astype(np.float32)
    slam_map = runs.map_with(points, point_shades=(points[:, 0] * 255).astype(np.uint8))
    kept, shades = scene.shown_points(slam_map, np.inf)
    assert len(np.unique(kept, axis=0)) == scene.MAX_POINTS
    assert np.array_equal(shades, (kept[:, 0] * 255).astype(np.uint8))


def test_a_packed_building_is_right_to_a_millimetre():
    points = np.random.default_rng(0).uniform([-60, 200, -1], [40, 230, 3], (1000, 3))
    cloud = packing.packed_cloud(points.astype(np.float32), np.zeros(1000))
    counts = np.frombuffer(base64.b64decode(cloud["counts"]), "<u2").reshape(-1, 3)
    assert np.abs(cloud["corner"] + cloud["step"] * counts - points).max() < 0.001


@pytest.mark.parametrize("first_corner", range(4))
def test_a_slanting_wall_is_the_segment_between_its_ends(first_corner):
    corners = np.roll(runs.wall((1, 2), (4, -1)), first_corner, axis=0)
    (segment,) = plan.wall_segments(runs.planes_of(corners, runs.floor(0)))
    assert sorted(segment.tolist()) == [[1, 2], [4, -1]]


def test_thinning_a_path_keeps_its_ends_and_a_single_bad_frame():
    positions = np.outer(np.arange(100_000), [1, 0, 0])
    states = np.zeros(100_000, dtype=np.uint8)
    states[54_321] = TrackingState.COASTING
    lines = paths.path_lines(runs.run_through(positions, states=states))["lines"]
    ((before, after),) = lines["coasting"]
    assert before[0] < 54_321 <= after[0] < before[0] + 20
    assert (lines["good"][0][0][0], lines["good"][-1][-1][0]) == (0, 99_999)


def test_thinning_a_chart_keeps_a_spike_and_a_dip():
    values = np.ones(100_000)
    values[[12_345, 67_891]] = 9, 0
    line = charts.envelope(np.arange(100_000) / 10, values, duration=10_000)
    assert len(line) <= 2 * charts.TIME_BINS
    assert [point for point in line if point[1] != 1] == [[1234.5, 9], [6789.1, 0]]


def test_no_line_crosses_a_gap_in_the_ground_truth():
    run = runs.run_through(np.outer(np.arange(10), [1, 0, 0]))
    covered = [1, 2, 3, 7, 8]
    truth = Trajectory(run.trajectory.stamps[covered], run.trajectory.poses[covered])
    run = replace(run, error=TrajectoryError(truth, np.full(5, 0.01), np.full(5, np.pi / 2)))
    pieces = paths.path_lines(run)["lines"]["truth"]
    assert [[x for x, _, _ in piece] for piece in pieces] == [[1, 2, 3], [7, 8]]
    lines = charts.chart_data(run)["lines"]
    assert lines["position"] == [[[0.1, 10], [0.2, 10], [0.3, 10]], [[0.7, 10], [0.8, 10]]]
    assert lines["rotation"][1] == [[0.7, 90], [0.8, 90]]


def test_stretches_end_where_the_state_changes():
    run = runs.run_through(
        np.zeros((6, 3)), states=np.array([1, 1, 2, 0, 0, 1]), position_sigmas=np.arange(6.0)
    )
    assert stretches.weak_stretches(run) == [
        stretches.Stretch(TrackingState.WEAK, 0.0, 0.1, 2, 1.0),
        stretches.Stretch(TrackingState.COASTING, 0.2, 0.2, 1, 2.0),
        stretches.Stretch(TrackingState.WEAK, 0.5, 0.5, 1, 5.0),
    ]


def test_flicker_does_not_push_a_long_stretch_out_of_the_table():
    states = np.array([2, 0] * 100 + [1] * 50)
    run = runs.run_through(np.zeros((250, 3)), states=states)
    listed = stretches.longest(stretches.weak_stretches(run))
    assert [stretch.frames for stretch in listed] == [1] * (stretches.MAX_LISTED - 1) + [50]


def test_a_record_needs_a_state_for_every_pose():
    with pytest.raises(InputError, match="2 poses, 1 states"):
        runs.run_through(np.zeros((2, 3)), states=np.zeros(1))


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(InputError, match=r"cannot write .*absent"):
        write_report(tmp_path / "absent" / "report.html", runs.run_through([]))


def test_a_name_that_is_not_utf8_is_written_and_no_other_file_is(tmp_path):
    name = b"K\xfcche".decode(errors="surrogateescape")
    write_report(tmp_path / "report.html", runs.run_through([], name=name))
    (written,) = tmp_path.iterdir()
    assert "<h1>K?che</h1>" in written.read_text(encoding="utf-8")
