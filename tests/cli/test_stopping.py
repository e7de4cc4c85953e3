"""Signals at each step of a run, and output that cannot be written."""

import ctypes
import errno
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from plumbline_slam import System, load_map
from plumbline_slam.cli.main import main
from plumbline_slam.core import stopping
from plumbline_slam.io.folder.writer import write_folder
from plumbline_slam.io.trajectory_file import read_trajectory
from turning import turning_robot

PLUMBLINE = Path(sys.executable).with_name("plumbline")
FRAMES = 4


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    frames, _, truth = turning_robot()
    made = tmp_path_factory.mktemp("stopped") / "folder"
    write_folder(made, frames[:FRAMES], truth)
    return made


@pytest.fixture(autouse=True)
def with_a_terminal():
    """The tests themselves may run under `nohup`."""
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    yield
    signal.signal(signal.SIGHUP, before)


@pytest.fixture
def run(folder, tmp_path, capfd):
    def call():
        handlers = [signal.getsignal(number) for number in stopping.SIGNALS]
        status = main(["run", str(folder), "--out", str(tmp_path)])
        assert handlers == [signal.getsignal(number) for number in stopping.SIGNALS]
        return status, capfd.readouterr().err

    return call


def signal_in(monkeypatch, method, *numbers):
    original = getattr(System, method)

    def signalled(*arguments):
        for number in numbers:
            signal.raise_signal(number)
        return original(*arguments)

    monkeypatch.setattr(System, method, signalled)


def _plain(number):
    signal.raise_signal(number)


def _as_another_error(number):
    """As an extension module does that is being imported."""
    try:
        signal.raise_signal(number)
    except KeyboardInterrupt:
        raise ImportError("initialization failed") from None


def _swallowed(number):
    """As LLVM's callbacks do while a kernel is compiled."""
    ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(number))()
    for _ in range(3000):
        time.sleep(0.01)
    print("Traceback: the signal was lost", file=sys.stderr)


@pytest.mark.parametrize("number", stopping.SIGNALS)
@pytest.mark.parametrize(
    ("where", "how"),
    [
        ("cli.opening.open_recording", _plain),
        ("cli.opening.open_recording", _as_another_error),
        ("system.warm_up", _swallowed),
    ],
)
def test_a_signal_before_any_frame_ends_at_once_and_leaves_earlier_results(
    run, tmp_path, monkeypatch, number, where, how
):
    (tmp_path / "map.npz").write_text("earlier")
    monkeypatch.setattr(f"plumbline_slam.{where}", lambda *_, **__: how(number))
    status, said = run()
    assert (status, said.splitlines()[-1]) == (130, "plumbline: stopped")
    assert "Traceback" not in said
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [
        ("map.npz", "earlier")
    ]


@pytest.mark.parametrize(("method", "frames"), [("_admitted", 1), ("finish", FRAMES)])
def test_a_signal_mid_run_or_in_the_optimisation_leaves_whole_files(
    run, tmp_path, monkeypatch, method, frames
):
    signal_in(monkeypatch, method, signal.SIGINT, signal.SIGTERM)
    status, said = run()
    assert status == 130
    assert said.count("Stopping once the results are written") == 1
    assert ("Stopped early" in said) == (frames < FRAMES)
    assert json.loads((tmp_path / "summary.json").read_text())["frames"] == frames
    assert len(read_trajectory(tmp_path / "trajectory.tum")) == frames
    assert len(load_map(tmp_path / "map.npz").keyframes) >= 1
    assert (tmp_path / "report.html").read_text().rstrip().endswith("</html>")


def test_a_later_second_signal_quits_without_results(run, tmp_path, monkeypatch):
    monkeypatch.setattr(stopping, "ECHO", 0.0)
    signal_in(monkeypatch, "finish", signal.SIGINT, signal.SIGINT)
    assert run()[0] == 130
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("other", stopping.SIGNALS)
@pytest.mark.parametrize("order", [1, -1])
def test_a_hangup_is_never_the_second_signal_nor_makes_another_one_so(
    run, tmp_path, monkeypatch, other, order
):
    monkeypatch.setattr(stopping, "ECHO", 0.0)
    signal_in(monkeypatch, "finish", *(signal.SIGHUP, other)[::order])
    assert run()[0] == 130
    assert len(read_trajectory(tmp_path / "trajectory.tum")) == FRAMES


def test_under_nohup_a_hangup_is_ignored(run, tmp_path, monkeypatch):
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal_in(monkeypatch, "_admitted", signal.SIGHUP)
    assert run()[0] == 0
    assert len(read_trajectory(tmp_path / "trajectory.tum")) == FRAMES


def test_a_full_disk_while_compiling_is_one_sentence(run, monkeypatch):
    def save_cache(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), "kernel.nbc")

    monkeypatch.setattr("plumbline_slam.system.warm_up", save_cache)
    status, said = run()
    assert status == 2
    assert said.endswith("cannot write kernel.nbc: No space left on device; free some space\n")


@pytest.mark.parametrize(("target", "status"), [("/dev/full", 2), ("pipe", 141)])
def test_output_that_cannot_be_written_is_one_sentence(target, status):
    reader, writer = os.pipe()
    os.close(reader)
    output = writer if target == "pipe" else os.open(target, os.O_WRONLY)
    buffered = {key: value for key, value in os.environ.items() if key != "PYTHONUNBUFFERED"}
    done = subprocess.run(
        [PLUMBLINE, "--help"], stdout=output, stderr=subprocess.PIPE, env=buffered, check=False
    )
    for each in {writer, output}:
        os.close(each)
    assert done.returncode == status
    assert done.stderr.startswith(b"plumbline: ")
    assert done.stderr.count(b"\n") == 1
