import json
import os
import pty
import shutil
import signal
import subprocess
import sys
import termios
from pathlib import Path

import numpy as np
import pytest

from plumbline_slam import load_map
from plumbline_slam.cli.main import main
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.io.trajectory_file import read_trajectory

BAG = Path(__file__).resolve().parents[2] / "rosbags" / "room"
PLUMBLINE = Path(sys.executable).with_name("plumbline")
FILES = {
    "cloud.ply",
    "trajectory.tum",
    "online.tum",
    "map.npz",
    "map.yaml",
    "map.pgm",
    "summary.json",
}
FILES |= {"report.html", "settings.yaml", "states.csv", "self_calibration.yaml", ".plumbline.json"}
SMALL = ["--set", "width=160", "--set", "height=120", "--set", "duration=2", "--set", "rate=10"]


def plumbline(*arguments):
    return main([str(argument) for argument in arguments])


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("sim") / "a room é"
    assert plumbline("sim", "room", "--out", made, "--seed", 3, "--format", "tum", *SMALL) == 0
    return made


@pytest.mark.slow
def test_the_first_run_says_that_it_compiles_and_does_so_before_the_first_frame(tmp_path):
    environment = {
        **os.environ,
        "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
        "NUMBA_DEBUG_CACHE": "1",
    }
    environment["PYTHONUNBUFFERED"] = "1"
    command = [PLUMBLINE, "run", BAG, "--out"]
    first, second = (
        subprocess.check_output(
            [*command, tmp_path / name], env=environment, stderr=subprocess.STDOUT, text=True
        )
        for name in "ab"
    )
    assert first.count("Compiling kernels") == 1
    assert first.rindex("data saved") < first.index("0/89")
    assert "Compiling kernels" not in second
    assert "89/89" in second
    assert str(tmp_path / "b" / "report.html") in second
    assert {path.name for path in (tmp_path / "b").iterdir()} == FILES
    summary = summary_in(tmp_path / "b")
    assert (summary["mode"], summary["frames"], summary["tracked"]) == ("atlanta", 89, 89)
    assert summary["loops"] >= 1
    assert summary["landmarks"] == len(load_map(tmp_path / "b" / "map.npz").planes)
    assert summary["ate"] < 0.01
    assert summary["ms_per_frame"] == pytest.approx(sum(summary["stage_ms_per_frame"].values()))
    assert summary["cpu_ms_per_frame"] > 0
    assert 100 < summary["peak_rss_mb"] < 500


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["bag", "raw-bag"])
def test_a_simulated_bag_and_folder_give_the_same_path(tmp_path, folder, kind):
    assert (
        plumbline("sim", "room", "--out", tmp_path / "in", "--seed", 3, "--format", kind, *SMALL)
        == 0
    )
    truth = read_trajectory(folder / "groundtruth.txt")
    for name, recording in (("a", folder), ("b", tmp_path / "in")):
        assert plumbline("run", recording, "--out", tmp_path / name) == 0
        trajectory = read_trajectory(tmp_path / name / "trajectory.tum")
        assert (trajectory.stamps == truth.stamps).all()
        assert compare(trajectory, truth).ate < 0.01


def test_ground_truth_does_not_reach_the_estimate(tmp_path, folder):
    shutil.copytree(folder, tmp_path / "blind", ignore=shutil.ignore_patterns("groundtruth.txt"))
    plumbline("run", folder, "--out", tmp_path / "a")
    plumbline("run", tmp_path / "blind", "--out", tmp_path / "b")
    first, second = ((tmp_path / name / "trajectory.tum").read_text() for name in "ab")
    assert first == second
    assert "ate" not in summary_in(tmp_path / "b")


def test_a_run_repeats_from_its_own_settings_and_keeps_the_earlier_map(tmp_path, folder):
    window = ["--start", 0.5, "--duration", 0.95, "--out", tmp_path]
    plumbline("run", folder, *window, "--set", "grid.resolution=1e-1")
    earlier = (tmp_path / "map.npz").read_bytes()
    plumbline("run", folder, *window, "--config", tmp_path / "settings.yaml")
    assert (tmp_path / "map.1.npz").read_bytes() == earlier
    assert load_map(tmp_path / "map.npz").grid.resolution == 0.1
    stamps = read_trajectory(tmp_path / "online.tum").stamps
    assert np.array_equal(stamps, read_trajectory(folder / "groundtruth.txt").stamps[5:15])


def open_terminal():
    ends = pty.openpty()
    termios.tcsetwinsize(ends[1], (24, 80))
    return ends


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "connect", "stays"),
    [
        (signal.SIGTERM, os.pipe, True),
        (signal.SIGINT, os.pipe, False),
        (signal.SIGHUP, open_terminal, False),
    ],
    ids=["terminated", "Ctrl-C ends tee too", "the terminal hangs up"],
)
def test_a_stopped_run_writes_what_it_has(tmp_path, number, connect, stays):
    reader, writer = connect()
    command = ["env", "--default-signal", PLUMBLINE, "run", BAG, "--out", tmp_path]
    with subprocess.Popen(command, stderr=writer, stdout=writer) as process:
        os.close(writer)
        with os.fdopen(reader, "rb") as output:
            said = b""
            while b"0/89" not in said and (more := output.read1()):
                said += more
            if not stays:
                output.close()
            process.send_signal(number)
            said += output.read() if stays else b""
    assert process.returncode == 130
    assert b"Traceback" not in said
    assert {path.name for path in tmp_path.iterdir()} == FILES
    assert summary_in(tmp_path)["frames"] < 89


@pytest.mark.slow
def test_a_run_whose_log_is_gone_goes_on_to_its_end(tmp_path, folder):
    reader, writer = os.pipe()
    os.close(reader)
    command = [PLUMBLINE, "run", folder, "--out", tmp_path]
    assert subprocess.call(command, stderr=writer, stdout=subprocess.DEVNULL) == 0
    os.close(writer)
    assert summary_in(tmp_path)["frames"] == 20


@pytest.mark.parametrize(
    ("removed", "cause"),
    [
        ("*", "empty"),
        ("depth*", "no depth images"),
        ("camera.yaml", "--calib"),
    ],
)
def test_an_incomplete_recording_names_what_it_lacks(tmp_path, folder, capsys, removed, cause):
    shutil.copytree(folder, tmp_path / "in", ignore=shutil.ignore_patterns(removed))
    assert plumbline("run", tmp_path / "in", "--out", tmp_path / "out", "--mode", "atlanta") == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "nowhere"], "nowhere does not exist"),
        (["run", BAG, "--mode", "atlantis"], "choose from: atlanta"),
        (["run", BAG, "--set", "loops.enable=no"], "did you mean 'loops.enabled'"),
        (["run", BAG, "--set", "world=manhattan"], "did you mean 'structure.world'"),
        (["run", BAG, "--set", "grid.resolution=0"], "grid.resolution = 0"),
        (["run", BAG, "--set", "grid.resolution=nan"], "grid.resolution"),
        (["run", BAG, "--set", "grid.min_height=2"], "below max_height"),
        (["run", BAG, "--set", "input.mounting=[1,"], "not a list"),
        (["run", BAG, "--set", "method"], "KEY=VALUE"),
        (["run", BAG, "--config", "absent.yaml"], "cannot read absent.yaml"),
        (["run", BAG, "--calib", "absent.yaml"], "absent.yaml"),
        (["run", BAG, "--start", "99"], "--start"),
        (["run", BAG, "--out", BAG / "metadata.yaml"], "change --out"),
        (["sim", "castle", "--out", "x"], "unknown world"),
        (["sim", "room", "--out", BAG], "empty"),
    ],
)
def test_bad_arguments_give_status_2_and_the_cause(tmp_path, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(tmp_path)
    assert plumbline(*arguments) == 2
    assert cause in capsys.readouterr().err
