"""`plumbline run --map`."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import kidnaps
from plumbline_slam import load_map, open_recording
from plumbline_slam.cli.main import main
from plumbline_slam.geometry import se3
from plumbline_slam.io.folder.writer import write_folder
from plumbline_slam.io.trajectory_file import read_trajectory
from plumbline_slam.map.grid.cells import cells_at, centres_of, values_at
from plumbline_slam.map.grid.file import save_grid
from plumbline_slam.map.grid.reading import load_grid
from result_files import contents

ROOM = Path(__file__).resolve().parents[2] / "rosbags" / "room"
MAPPED = 4.0  # seconds


@pytest.fixture(scope="module")
def early_map(tmp_path_factory):
    folder = tmp_path_factory.mktemp("early")
    assert main(["run", str(ROOM), "--out", str(folder), "--duration", str(MAPPED)]) == 0
    return folder / "map.npz"


@pytest.fixture
def run(tmp_path, capsys, early_map):
    """In a folder that holds the stored map. Gives the exit status, and all that was said."""
    shutil.copy(early_map, tmp_path)

    def ran(*arguments, stored=tmp_path / "map.npz"):
        capsys.readouterr()
        flags = ["--out", tmp_path, *(["--map", stored] if stored else []), *arguments]
        status = main(["run", str(ROOM), *map(str, flags)])
        return status, "".join(capsys.readouterr())

    return ran


def errors_in(stored, trajectory):
    """Metres, with no alignment but that of the stored map's first keyframe."""
    truth, first = open_recording(ROOM).ground_truth, stored.keyframes
    map_from_world = first.poses[0] @ se3.invert(truth.at(first.stamps[0], 0))
    true = np.array([map_from_world @ truth.at(stamp, 0) for stamp in trajectory.stamps])
    return np.linalg.norm(true[:, :3, 3] - trajectory.positions, axis=1)


def test_localising_gives_poses_in_the_stored_frame_and_leaves_the_file(run, early_map, tmp_path):
    status, said = run("--localize", "--start", 1, "--duration", 3)
    poses = read_trajectory(tmp_path / "trajectory.tum")
    frames = json.loads((tmp_path / "summary.json").read_text())["frames"]
    assert status == 0
    assert "because the map is of that mode" in said
    assert f"not localised in {tmp_path / 'map.npz'} have no pose: {frames - len(poses)}." in said
    assert frames / 2 < len(poses) < frames
    assert errors_in(load_map(early_map), poses).max() < 0.05
    assert [path.name for path in tmp_path.glob("*.npz")] == ["map.npz"]
    assert (tmp_path / "map.npz").read_bytes() == early_map.read_bytes()


@pytest.mark.slow
def test_a_run_from_an_unmapped_place_is_joined_when_it_reaches_a_known_one(
    run, early_map, tmp_path
):
    edited = load_map(early_map).grid
    keep_out = centres_of(edited.cells == 0, edited)[::7]
    edited.cells[cells_at(edited, keep_out)] = 100
    save_grid(tmp_path / "map.yaml", edited)
    assert run("--start", MAPPED + 2.5)[0] == 0
    before, after = load_map(early_map), load_map(tmp_path / "map.npz")
    saved = load_grid(tmp_path / "map.yaml")
    assert (values_at(saved.cells, saved, keep_out) == 100).all()
    assert (saved.cells == 0).sum() == (after.grid.cells == 0).sum() - len(keep_out)
    assert (tmp_path / "map.1.npz").read_bytes() == early_map.read_bytes()
    count = len(before.keyframes)
    np.testing.assert_array_equal(after.keyframes.poses[:count], before.keyframes.poses)
    assert after.mode_arrays["run_starts"].tolist() == [0, count]
    assert (after.grid.cells == 0).sum() > 1.2 * (before.grid.cells == 0).sum()
    final, online = (read_trajectory(tmp_path / n) for n in ("trajectory.tum", "online.tum"))
    assert 0 < len(online) < len(final) == open_recording(ROOM, start=MAPPED + 2.5).frame_count
    assert errors_in(before, final).max() < 0.05

    status, said = run("--start", MAPPED + 3, "--duration", 3)
    assert (status, "has not grown" in said) == (0, True)
    assert len(load_map(tmp_path / "map.npz").keyframes) == len(after.keyframes)


def test_localising_elsewhere_writes_no_copy_of_the_map(run, early_map, tmp_path):
    out = tmp_path / "elsewhere"
    assert run("--localize", "--start", 1, "--duration", 3, "--out", out)[0] == 0
    assert len(read_trajectory(out / "trajectory.tum"))
    assert [*out.glob("map.*"), *out.glob("cloud.*")] == []


def test_localising_that_finds_no_pose_fails_and_writes_nothing(run, early_map, tmp_path):
    shutil.copytree(early_map.parent, tmp_path, dirs_exist_ok=True)
    status, said = run("--start", MAPPED + 2.5, "--duration", 1, "--localize")
    assert (status, "not localised" in said) == (2, True)
    assert contents(tmp_path) == contents(early_map.parent)


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        ["--start", 1, "--duration", 3, "--localize"],
        ["--start", 1, "--duration", 3],
        ["--start", MAPPED + 2.5, "--duration", 1],
    ],
    ids=["localised", "not grown", "unjoined"],
)
def test_a_run_that_leaves_the_map_leaves_its_edited_grid_and_keeps_its_trajectory(
    run, early_map, tmp_path, flags
):
    shutil.copytree(early_map.parent, tmp_path, dirs_exist_ok=True)
    (tmp_path / "map.pgm").write_text("with keep-out zones")
    before = contents(tmp_path)
    assert run(*flags)[0] == 0
    after = contents(tmp_path)
    assert all(after[name] == before[name] for name in ("map.npz", "map.yaml", "map.pgm"))
    assert after["trajectory.1.tum"] == before["trajectory.tum"]


def test_a_run_that_reaches_no_known_place_does_not_pretend(run, early_map, tmp_path):
    status, said = run("--start", MAPPED + 2.5, "--duration", 1)
    assert (status, "Not localised" in said) == (0, True)
    assert (tmp_path / "map.npz").read_bytes() == early_map.read_bytes()
    assert len(read_trajectory(tmp_path / "trajectory.tum"))
    apart = (tmp_path / "unjoined.npz").read_bytes()

    run("--duration", 0.5, stored=None)
    assert [(path.name, path.read_bytes()) for path in tmp_path.glob("unjoined*")] == [
        ("unjoined.1.npz", apart)
    ]


def test_an_unjoined_run_has_the_cells_that_it_asked_for_and_no_note_on_them(run, tmp_path):
    _, said = run("--start", MAPPED + 2.5, "--duration", 1, "--set", "grid.resolution=0.2")
    assert load_map(tmp_path / "unjoined.npz").grid.resolution == 0.2
    assert "too large for cells" not in said


def test_a_map_that_does_not_fit_is_refused_and_stays(run, early_map, tmp_path):
    (tmp_path / "cut").write_bytes(early_map.read_bytes()[:5000])
    for (status, said), cause in (
        (run("--mode", "manhattan"), "is of the atlanta mode"),
        (run(stored=tmp_path / "cut"), "cut short"),
        (run("--localize", stored=None), "add --map FILE"),
    ):
        assert (status, cause in said) == (2, True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cut", "map.npz"]


@pytest.mark.slow
def test_a_run_in_unconnected_parts_says_so_and_saves_them_apart(tmp_path, capsys):
    frames = list(open_recording(ROOM).frames())
    played, _ = kidnaps.carried(frames[:62], 22, 44)
    write_folder(tmp_path / "in", played, open_recording(ROOM).ground_truth)
    out = tmp_path / "out"
    assert main(["run", str(tmp_path / "in"), "--out", str(out)]) == 0
    summary = json.loads((out / "summary.json").read_text())
    assert "unconnected parts" in capsys.readouterr().err
    assert summary["tracked"] == 22
    assert 16 <= summary["adrift"] <= 18
    assert load_map(out / "map.npz").keyframes.stamps.max() < played[22].stamp
    assert load_map(out / "unjoined.npz").keyframes.stamps.min() >= played[-18].stamp

    assert main(["run", str(ROOM), "--out", str(out), "--duration", "2"]) == 0
    assert not (out / "unjoined.npz").exists()
