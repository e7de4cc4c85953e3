"""The order in which `auto` takes the modes, and what the help says of them."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from plumbline_slam.cli.main import main
from plumbline_slam.cli.mode_choice import choose_mode
from plumbline_slam.io.bag.writer import write_bag
from plumbline_slam.io.recording import InputSettings, open_recording
from plumbline_slam.modes import mode_names
from plumbline_slam.sensors.frame import Ranges
from plumbline_slam.sim.simulation import WORLDS, SimSettings, Simulation

ROOM = Path(__file__).resolve().parents[2] / "rosbags" / "room"
OWN_WORLDS = [name for name in WORLDS if name != "surveyed_flat"]
"""benchmarks/surveys.py adds that one as it is imported, so users do not have it."""


@pytest.fixture(scope="module")
def bags(tmp_path_factory):
    """By range sensor, each with depth and odometry. `late` has none for its first 30 s."""
    folder = tmp_path_factory.mktemp("sensors")
    for name, ranges, silent in (("down", "down", 0), ("sonar", "sonar", 0), ("late", "down", 90)):
        settings = SimSettings(
            width=64, height=48, rate=3, depth=True, ranges=ranges, duration=silent / 2 + 1
        )
        world = "halls" if ranges == "down" else "curve"
        simulation = Simulation(world, settings=settings)
        frames = (
            replace(frame, ranges=None) if index < silent else frame
            for index, frame in enumerate(simulation.frames())
        )
        write_bag(folder / name, frames, simulation.ground_truth, compressed=False)
    return folder


@pytest.mark.parametrize(
    ("bag", "has_board", "unused", "chosen", "why"),
    [
        ("down", True, [], "atlanta", "has depth"),
        ("down", True, ["depth"], "chessboard", "a board is configured"),
        ("down", False, ["depth"], "wall_floor", "a downward range sensor"),
        ("late", False, ["depth"], "wall_floor", "a downward range sensor"),
        ("down", False, ["depth", "ranges"], "manhattan", "no depth or downward range sensor"),
        ("sonar", False, ["depth"], "manhattan", "add --mode particle"),
        ("down", False, ["depth", "odometry"], "chessboard", "no odometry in use"),
    ],
)
def test_auto_takes_the_modes_in_order_and_says_why(bags, bag, has_board, unused, chosen, why):
    settings = InputSettings(**{f"use_{sensor}": False for sensor in unused})
    mode, reason = choose_mode(open_recording(bags / bag, settings), settings, has_board)
    assert mode.name == chosen
    assert why in reason


@pytest.mark.parametrize(
    ("sensor_heights", "distances", "chosen"),
    [
        ([0.03], [0.03], "manhattan"),
        ([0.03], [0.03] * 19 + [0.6], "manhattan"),  # it peers down a stair
        ([-0.02], [0.11], "manhattan"),  # the base is at the axle
        ([0.6], [0.6], "manhattan"),  # it is on a mast
        ([0.0], [1.0], "wall_floor"),
        ([0.0], [0.02, 0.28], "wall_floor"),  # a low flight
        ([0.1, 1.0], [0.1, 1.0], "wall_floor"),  # the base is the drone's footprint
    ],
)
def test_a_cliff_sensor_is_no_altimeter(bags, monkeypatch, sensor_heights, distances, chosen):
    settings = InputSettings(use_depth=False)
    recording = open_recording(bags / "sonar", settings)
    origins, down = np.zeros((20, 3)), np.tile([0.0, 0.0, -1.0], (20, 1))
    origins[:, 2] = np.resize(sensor_heights, 20)
    echoes = np.resize(distances, 20), np.ones(20, bool), np.zeros(20)
    ranges = Ranges(np.zeros(20, np.int64), origins, down, *echoes)
    monkeypatch.setattr(recording, "sample_ranges", lambda: [ranges])
    assert choose_mode(recording, settings, has_board=False)[0].name == chosen


def test_the_search_for_an_altimeter_decodes_no_image(bags, monkeypatch):
    settings = InputSettings(use_depth=False)
    recording = open_recording(bags / "sonar", settings)
    monkeypatch.delattr("plumbline_slam.io.bag.reader.decode_image")
    assert choose_mode(recording, settings, has_board=False)[0].name == "manhattan"


@pytest.mark.parametrize(("name", "status"), [("square", 0), ("sqare", 2)])
def test_with_depth_a_board_is_left_unused_but_still_checked(tmp_path, capsys, name, status):
    arguments = "--duration", "0.3", "--out", str(tmp_path), "--set", f"board.{name}=0.04"
    assert main(["run", str(ROOM), *arguments]) == status
    said = "".join(capsys.readouterr())
    assert "Mode: atlanta, because the recording has depth; to use the board instead" in said
    assert ("did you mean 'board.square'" in said) == (status == 2)


@pytest.mark.parametrize(
    ("command", "names"), [("run", mode_names()), ("settings", mode_names()), ("sim", OWN_WORLDS)]
)
def test_the_help_names_every_choice(capsys, command, names):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(names) <= set(re.findall(r"\w+", capsys.readouterr().out))
