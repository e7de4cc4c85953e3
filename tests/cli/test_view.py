"""`--view` and `--save-view`. What Rerun was given is read back from its files."""

import json
import os
import shlex
import signal
import sys
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
import rerun as rr
import rerun_cli
from rerun.chunk import RrdReader

from plumbline_slam import Camera, Frame, Pose, System, TrackingState, load_map, open_recording
from plumbline_slam.cli.main import main
from plumbline_slam.geometry import se2
from plumbline_slam.io.trajectory_file import read_trajectory
from plumbline_slam.modes.particle.messages import ParticleKeyframe
from plumbline_slam.pipeline import offline
from plumbline_slam.report.view import live_view, outlets, shapes
from rig.processes import wait_for

ROOM = Path(__file__).resolve().parents[2] / "rosbags" / "room"
BRIEFLY = "--duration", "1"


@pytest.fixture(autouse=True)
def _strict_and_private(monkeypatch, tmp_path):
    """Rerun would only warn of bad data. No test meets the user's display, or its analytics."""
    monkeypatch.setattr(rr.error_utils, "_strict_mode", True)
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "FORCE_RERUN_ANALYTICS", "TELEMETRY_ENABLED"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("CI", "true")
    for name in ("HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "home"))


def run(recording, folder, *arguments):
    return main(["run", str(recording), "--out", str(folder), *map(str, arguments)])


def read_back(file):
    """For each entity and component, its rows as (nanoseconds, Arrow list), in order."""
    rows = defaultdict(list)
    for chunk in RrdReader(file).stream():
        table = chunk.to_record_batch()
        for name in [name for name in table.schema.names if ":" in name and not chunk.is_static]:
            columns = zip(table["rerun.controls.RowId"], table["time"], table[name], strict=True)
            rows[chunk.entity_path, name.partition(":")[2]] += [
                (order.as_py(), when.value, value)
                for order, when, value in columns
                if value.is_valid
            ]
    return {key: [row[1:] for row in sorted(found)] for key, found in rows.items()}


def last(shown, entity, component):
    return np.array(shown[entity, component][-1][1].as_py())


@pytest.fixture(params=["atlanta", "manhattan", "particle", "wall_floor", "chessboard"])
def mode_and_input(request):
    bag, *arguments = {
        "atlanta": (None, "--duration", "2"),
        "manhattan": ("flat_bag", "--duration", "8"),
        "particle": ("flat_bag", "--duration", "8"),
        "wall_floor": ("halls_bag", "--duration", "3"),
        "chessboard": ("tour_bag", "--duration", "4", "--set", "board.square=0.04"),
    }[request.param]
    return request.param, request.getfixturevalue(bag) if bag else ROOM, arguments


@pytest.mark.slow
def test_every_mode_is_shown_and_its_result_stays_the_same(mode_and_input, tmp_path):
    mode, bag, arguments = mode_and_input
    plain, viewed, file = tmp_path / "plain", tmp_path / "viewed", tmp_path / "new" / "view.rrd"
    assert run(bag, plain, "--mode", mode, *arguments) == 0
    assert run(bag, viewed, "--mode", mode, *arguments, "--save-view", file) == 0
    for name in ("trajectory.tum", "online.tum", "cloud.ply", "map.pgm"):
        assert (viewed / name).read_bytes() == (plain / name).read_bytes(), name

    shown, slam_map = read_back(file), load_map(viewed / "map.npz")
    frames = json.loads((viewed / "summary.json").read_text())["frames"]
    assert len(shown["/image", "blob"]) == frames
    jpeg = last(shown, "/image", "blob")[0].astype(np.uint8)
    *_, frame = open_recording(bag, duration=float(arguments[1])).frames()
    assert np.abs(cv2.imdecode(jpeg, cv2.IMREAD_UNCHANGED) - frame.image.astype(int)).mean() < 6
    assert max(len(lines) for _, lines in shown["/structure/lines", "strips"]) >= 5
    assert max(len(axes) for _, axes in shown["/map/seen/directions", "strips"]) >= 2
    has_planes = any(len(planes) for _, planes in shown["/structure/planes", "strips"])
    assert has_planes == (mode == "atlanta")

    online = read_trajectory(viewed / "online.tum").positions
    positions = [position.as_py() for _, (position,) in shown["/map/camera", "translation"]]
    assert np.array(positions) == pytest.approx(online, abs=1e-5)
    final = read_trajectory(viewed / "trajectory.tum").positions
    assert last(shown, "/map/path", "strips")[0] == pytest.approx(final, abs=1e-5)
    sizes = [len(strips[0]) for _, strips in shown["/map/keyframes", "strips"]]
    assert sizes[0] < sizes[-1] == len(slam_map.keyframes)
    assert last(shown, "/map/lines", "strips").reshape(-1, 2, 3) == pytest.approx(slam_map.lines)
    assert (len(shown["/map/cloud", "positions"][-1][1]) > 0) == (len(slam_map.points) > 0)
    cells = last(shown, "/map/grid", "data")[0].astype(np.int8).reshape(slam_map.grid.cells.shape)
    assert np.array_equal(cells[::-1], slam_map.grid.cells)


def test_a_stored_map_is_shown_from_the_start(tmp_path):
    assert run(ROOM, tmp_path / "first", *BRIEFLY) == 0
    stored = "--map", tmp_path / "first" / "map.npz", "--localize"
    assert run(ROOM, tmp_path, *BRIEFLY, *stored, "--save-view", tmp_path / "view.rrd") == 0
    shown = read_back(tmp_path / "view.rrd")
    when, (keyframes,) = shown["/map/keyframes", "strips"][0]
    assert (when, len(keyframes)) == (0, len(load_map(stored[1]).keyframes))
    online = read_trajectory(tmp_path / "online.tum").positions
    trail = last(shown, "/map/trail/0", "strips")[0]
    assert trail == pytest.approx(online, abs=1e-5)


def test_the_time_per_frame_leaves_out_the_view(tmp_path, monkeypatch):
    """By clocks that only logging moves."""
    logged, log = [], rr.RecordingStream.log
    monkeypatch.setattr(rr.RecordingStream, "log", lambda *a, **k: logged.append(log(*a, **k)))
    clocks = dict.fromkeys(("perf_counter", "process_time", "thread_time"), lambda: len(logged))
    monkeypatch.setattr(offline, "time", SimpleNamespace(**vars(time) | clocks))
    assert run(ROOM, tmp_path, *BRIEFLY, "--save-view", tmp_path / "view.rrd") == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert len(logged) > 50
    assert (summary["ms_per_frame"], summary["cpu_ms_per_frame"]) == (0, 0)


@pytest.mark.parametrize("has_loops", [False, True])
def test_what_is_sent_grows_as_the_run_does(monkeypatch, has_loops):
    """Every frame is a keyframe and, at worst, closes a loop."""
    frames, drawn, trails = 3000, [], []
    monkeypatch.setattr(shapes, "whole_map", lambda each: drawn.append(len(each.keyframes)) or {})
    monkeypatch.setattr(shapes, "path", lambda trail: trails.append(len(trail)))
    monkeypatch.setattr(shapes, "camera_at", lambda *_: {})
    monkeypatch.setattr(shapes, "picture", lambda _: None)
    monkeypatch.setattr(live_view.LiveView, "_log", lambda *_: None)
    view = live_view.LiveView("long", None, [outlets.Outlet("nowhere")], pytest.fail)
    camera, keyframe = Camera(2, 2, 1.0, 1.0, 0.5, 0.5), object.__new__(ParticleKeyframe)
    for index in range(frames):
        pose = se2.lifted((index, 0.0, 0.0))
        view.hear(keyframe)
        view.hear(Pose(index, pose, np.eye(6), TrackingState.GOOD, index * has_loops, 0, pose))
        so_far = SimpleNamespace(keyframes=range(index + 1))
        view.show(Frame(index, camera, np.zeros((2, 2), np.uint8)), lambda shown=so_far: shown)
    assert sum(drawn) < (55 if has_loops else 12) * frames
    assert drawn[-1] > (0.97 if has_loops else 0.9) * frames
    assert max(trails) <= live_view.TRAIL_PIECE


@pytest.fixture
def viewer(tmp_path, monkeypatch):
    """Rerun's own program, told to write what it receives into a file in place of a window."""
    stand_in = SimpleNamespace(file=tmp_path / "received.rrd", script=tmp_path / "viewer")
    program = shlex.join([f"{rerun_cli.__path__[0]}/rerun", "--save", str(stand_in.file)])
    stand_in.script.write_text(f'#!/bin/sh\necho $$ "$@" > "$0.started"\nexec {program} "$@"\n')
    stand_in.script.chmod(0o755)
    started = tmp_path / "viewer.started"

    def close():
        if started.exists():
            with suppress(ProcessLookupError):
                os.kill(int(started.read_text().split()[0]), signal.SIGKILL)
            started.unlink()

    stand_in.close, stand_in.command = close, started.read_text
    monkeypatch.setenv("RERUN_CLI_PATH", str(stand_in.script))
    monkeypatch.setenv("WAYLAND_DISPLAY", str(tmp_path / "unused"))
    yield stand_in
    close()


@pytest.mark.filterwarnings("ignore:.*(footer|truncated)")
def test_a_viewer_on_loopback_gets_the_run_and_stays_open(viewer, tmp_path, capsys):
    assert run(ROOM, tmp_path, *BRIEFLY, "--view") == 0
    assert "--bind 127.0.0.1" in viewer.command()
    assert "ends here" not in capsys.readouterr().err
    wait_for(lambda: ("/map/path", "strips") in read_back(viewer.file), "the final path")
    frames = json.loads((tmp_path / "summary.json").read_text())["frames"]
    assert len(read_back(viewer.file)["/image", "blob"]) == frames
    os.kill(int(viewer.command().split()[0]), 0)


@pytest.mark.parametrize("hangs", [False, True])
def test_a_closed_or_hung_viewer_loses_neither_the_run_nor_its_recording(
    viewer, tmp_path, monkeypatch, capsys, hangs
):
    fed, feed = [], System.feed

    def feed_and_close(system, frame):
        fed.append(frame.stamp)
        if len(fed) == 3 and hangs:
            os.kill(int(viewer.command().split()[0]), signal.SIGSTOP)
            monkeypatch.setattr(outlets, "PATIENCE", 3.0)
        elif len(fed) == 3:
            viewer.close()
        return feed(system, frame)

    monkeypatch.setattr(System, "feed", feed_and_close)
    assert run(ROOM, tmp_path, *BRIEFLY, "--view", "--save-view", tmp_path / "view.rrd") == 0
    # So short a run may fit in the socket's buffers, and then nothing was lost before its end.
    assert capsys.readouterr().err.count("The live view ends here") in {1, not hangs}
    assert len(read_trajectory(tmp_path / "trajectory.tum")) == len(fed) > 5
    assert len(read_back(tmp_path / "view.rrd")["/image", "blob"]) == len(fed)


def test_a_viewer_that_cannot_start_is_quoted(viewer, tmp_path, capsys):
    viewer.script.write_text("#!/bin/sh\nprintf 'no \\033[2Jadapter\\n' >&2\nexit 3\n")
    assert run(ROOM, tmp_path, "--view") == 2
    assert r"status 3: no \x1b[2Jadapter; --save-view" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--view"], "--view needs a display, and there is none; --save-view"),
        (["--save-view", "map.npz"], "name it map.npz.rrd"),
        (["--save-view", "folder.rrd"], "folder.rrd is a folder"),
        (["--save-view", "file/view.rrd"], "cannot make the folder file"),
    ],
)
def test_what_cannot_work_is_refused_before_the_run(
    arguments, words, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "folder.rrd").mkdir()
    (tmp_path / "file").touch()
    assert run(ROOM, tmp_path, *arguments) == 2
    assert words in capsys.readouterr().err
    assert not (tmp_path / "summary.json").exists()


def test_without_rerun_only_the_view_is_refused(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "rerun", None)
    for name in [name for name in sys.modules if name.startswith("plumbline_slam.report.view.")]:
        monkeypatch.delitem(sys.modules, name)
    assert run(ROOM, tmp_path, "--save-view", tmp_path / "view.rrd") == 2
    assert 'pip install ".[view]"' in capsys.readouterr().err
    assert run(ROOM, tmp_path, "--duration", "0.2") == 0
