"""What `make demo` would run for each mode. Only `plumbline sim` is run, for one frame."""

import shlex
import subprocess
from pathlib import Path

import pytest

from plumbline_slam.cli.main import main
from plumbline_slam.modes import mode_names

ROOT = Path(__file__).resolve().parents[1]


def dry_run(*variables):
    # An empty MAKEFLAGS keeps out the variables of a `make test` that started this.
    command = ["env", "MAKEFLAGS=", "make", "--dry-run", "--always-make", "demo", *variables]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)


def commands(*variables):
    """The arguments of each call of `plumbline`."""
    lines = map(shlex.split, dry_run(*variables).stdout.splitlines())
    return [words[1:] for words in lines if words[0].endswith("/plumbline")]


def value_of(flag, arguments):
    return arguments[arguments.index(flag) + 1]


@pytest.mark.parametrize("variables", [[], ["MODE=atlanta"]])
def test_the_plain_demo_maps_the_bundled_recording(variables):
    assert commands(*variables) == [["run", "rosbags/room", "--out", "out/demo"]]


@pytest.mark.slow
@pytest.mark.parametrize("mode", sorted(set(mode_names()) - {"atlanta"}))
def test_every_other_mode_runs_on_an_input_that_is_simulated_for_it(mode, tmp_path, monkeypatch):
    sim, run = commands(f"MODE={mode}")
    assert run[:2] == ["run", value_of("--out", sim)]
    assert value_of("--mode", run) == mode
    monkeypatch.chdir(tmp_path)
    assert main([*sim, "--set", "duration=0.01"]) == 0
    assert (tmp_path / run[1] / "metadata.yaml").is_file()


@pytest.mark.parametrize("mode", ["partical", ""])
def test_an_unknown_mode_is_refused_with_the_choices(mode):
    refused = dry_run(f"MODE={mode}")
    assert refused.returncode != 0
    assert f"unknown MODE '{mode}'" in refused.stderr
    assert [name for name in mode_names() if name not in refused.stderr] == []
    assert "pip" not in refused.stdout
