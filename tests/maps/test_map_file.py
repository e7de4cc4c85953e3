import re
from pathlib import Path

import numpy as np
import pytest

from plumbline_slam import System, load_map, save_map
from plumbline_slam.map.selection import Selection
from plumbline_slam.map.sessions import sessions_of
from plumbline_slam.modes import load_mode

STORED = Path(__file__).with_name("atlanta_v1.npz")
WITH_LINES = Path(__file__).with_name("manhattan_v2.npz")
WITH_BOARD = Path(__file__).with_name("chessboard_v2.npz")
WITH_CORNERS = Path(__file__).with_name("wall_floor_v2.npz")
WITH_HALF_LINES = Path(__file__).with_name("particle_v2.npz")


def arrays_in(path):
    with np.load(path) as archive:
        return dict(archive)


def assert_saved_whole(path, folder, **changes):
    save_map(folder / "again.npz", load_map(path))
    before = arrays_in(path) | {"version": np.array(4)} | changes
    for name in [name for name in before if name.endswith("depth_warp")]:
        before.setdefault(name.replace("depth_warp", "calibration"), np.zeros(10))
    after = arrays_in(folder / "again.npz")
    assert before.keys() == after.keys()
    for name, array in before.items():
        np.testing.assert_array_equal(after[name], array, strict=True)


def test_the_version_1_file_opens_whole(tmp_path):
    stored = load_map(STORED)
    assert (stored.mode, stored.is_level, len(stored.keyframes)) == ("atlanta", True, 3)
    assert stored.floor_height == pytest.approx(0, abs=0.02)
    assert stored.mode_arrays["images"].shape == (3, 72, 96)
    assert_saved_whole(STORED, tmp_path, lines=np.empty((0, 2, 3)))


def test_the_version_2_file_opens_whole(tmp_path):
    stored = load_map(WITH_LINES)
    assert (stored.mode, stored.floor_height, len(stored.planes)) == ("manhattan", 0.0, 0)
    assert stored.lines.shape == (stored.landmark_count, 2, 3)
    assert stored.landmark_count > 0
    assert len(stored.mode_arrays["node_pose"]) == len(stored.keyframes) > 0
    assert_saved_whole(WITH_LINES, tmp_path)


@pytest.mark.parametrize(
    ("mode", "is_level"),
    [
        ("atlanta", False),
        ("manhattan", True),
        ("chessboard", False),
        ("wall_floor", True),
        ("particle", True),
    ],
)
def test_a_map_of_nothing_opens(tmp_path, mode, is_level):
    save_map(tmp_path / "empty.npz", System(mode).finish().map)
    empty = load_map(tmp_path / "empty.npz")
    assert (len(empty.keyframes), empty.landmark_count, empty.is_level) == (0, 0, is_level)


def test_the_chessboard_modes_file_opens_whole(tmp_path):
    stored = load_map(WITH_BOARD)
    assert (stored.mode, stored.is_level) == ("chessboard", True)
    assert stored.landmark_count == len(stored.points) > 0
    assert len(stored.mode_arrays["keyframe_scales"]) == len(stored.keyframes) > 1
    assert sorted(stored.mode_arrays) == sorted(
        [*System("chessboard").map().mode_arrays, "map_from_board", "board_outline"]
    )
    assert_saved_whole(WITH_BOARD, tmp_path)


def test_the_wall_floor_modes_file_opens_whole(tmp_path):
    stored = load_map(WITH_CORNERS)
    assert (stored.mode, stored.floor_height) == ("wall_floor", 0.0)
    assert stored.landmark_count == (stored.mode_arrays["landmark_count"] >= 3).sum() > 0
    assert_saved_whole(WITH_CORNERS, tmp_path)


def test_the_particle_modes_file_opens_whole(tmp_path):
    stored = load_map(WITH_HALF_LINES)
    assert (stored.mode, stored.floor_height) == ("particle", 0.0)
    assert stored.landmark_count == len(stored.lines) > 0
    assert stored.mode_arrays["segment_counts"].sum() == len(stored.mode_arrays["segment_ids"])
    assert_saved_whole(WITH_HALF_LINES, tmp_path)


@pytest.mark.parametrize("stored", [WITH_LINES, WITH_BOARD, WITH_CORNERS, WITH_HALF_LINES])
def test_the_manual_names_every_array_of_a_mode(stored):
    mode = load_map(stored).mode
    page = (Path(__file__).resolve().parents[2] / "docs/reference/formats.md").read_text("utf-8")
    section = page.split(f"### `{mode}`")[1].split("\n#")[0]
    documented = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\|[^|]*", section, re.M)))
    run = load_map(stored)
    load_mode(mode).thin(thinned := Selection(run, np.ones(len(run.keyframes), bool)))
    assert sorted(documented) == sorted(System(mode).map().mode_arrays | thinned.arrays)


@pytest.mark.parametrize(
    "earlier", [STORED, WITH_LINES, WITH_BOARD, WITH_CORNERS, WITH_HALF_LINES], ids=lambda p: p.stem
)
def test_each_modes_version_3_file_opens_whole_with_its_two_runs(tmp_path, earlier):
    single = load_map(earlier)
    path = earlier.with_name(f"{single.mode}_v3.npz")
    stored, starts = load_map(path), arrays_in(path)["mode.run_starts"]
    assert (stored.mode, arrays_in(path)["version"], starts.dtype) == (single.mode, 3, np.int64)
    assert stored.landmark_count > 0
    first, second = sessions_of(stored)
    assert [0, len(first.keyframes)] == starts.tolist()
    assert first.mode_arrays.keys() == second.mode_arrays.keys() >= single.mode_arrays.keys()
    by_keyframe = "images" if "images" in single.mode_arrays else "node_pose"
    assert len(second.mode_arrays[by_keyframe]) == len(second.keyframes) > 1
    assert_saved_whole(path, tmp_path)


@pytest.mark.parametrize("mode", ["atlanta", "manhattan", "wall_floor", "chessboard", "particle"])
def test_each_modes_version_4_file_opens_whole_with_its_thinned_run(tmp_path, mode):
    path = STORED.with_name(f"{mode}_v4.npz")
    stored, kept = load_map(path), arrays_in(path)["mode.run2.kept"]
    assert (stored.mode, arrays_in(path)["version"], kept.dtype) == (mode, 4, np.int64)
    first, second = sessions_of(stored)
    assert len(first.keyframes) + len(second.keyframes) < len(stored.keyframes)
    stamps = stored.keyframes.stamps[len(first.keyframes) :]
    assert second.keyframes.stamps.tolist() == stamps[kept].tolist()
    assert System(mode, map=stored, localize=True).map() is stored
    assert_saved_whole(path, tmp_path)
