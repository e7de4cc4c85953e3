"""The chessboard mode: real recordings, and simulated rooms on seeds that nothing was tuned on."""

import argparse
import json
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

import toured
from measures import print_table
from plumbline_slam import TrackingState, open_recording
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.io.folder_writer import write_folder
from plumbline_slam.sim.simulation import SimSettings, Simulation

FIRST_SEED = 401
SEEDS = 5
ONE_VISIT = {"board.search_time": 10, "loops.enabled": False}  # by then the board is out of sight
ABLATIONS = {
    "no second sighting": {"board.search_time": 10},
    "nor loop closing": ONE_VISIT,
    "nor vanishing directions": ONE_VISIT | {"structure.directions": False},
    "the paper's method": {"keyframes.adjust": False, "structure.directions": False},
}
OTHER_TOURS = (
    {"variant": "charuco"},
    {"variant": "even", "speed": 2.0},
    {"field_of_view": 85.0, "distortion": -0.09, "image_noise": 5.0, "exposure_drift": 0.3},
    {"odometry": True},
)
ACCURACY = ["tracked, %", "ATE, m", "scale error, %"]
TIMED_RUNS = 3


def accuracy(result, truth):
    tracked = (result.states != TrackingState.COASTING).sum() / result.frames
    ate = compare(result.trajectory, truth).ate
    return (
        f"{100 * tracked:.0f}",
        f"{ate:.4f}",
        f"{100 * toured.scale_error(result.trajectory, truth):+.1f}",
    )


def recordings(data):
    cases = [
        ("uzh_chessboard", {}),
        ("uzh_chessboard", {"board.search_time": 1}),
        ("icl_lr_kt2", {"start": "depth"}),
        ("tum_fr1_rpy", {"start": "depth"}),
    ]
    rows = []
    for name, settings in cases:
        recording = open_recording(data / name)
        result = toured.mapped(recording.frames(), settings)
        rows.append([name, described(settings), *accuracy(result, recording.ground_truth)])
    print_table(["recording", "setting", *ACCURACY], rows)


def described(settings):
    return ", ".join(f"`{key}={value}`" for key, value in settings.items())


def tour(seed, settings, ablations):
    simulation = Simulation("tour", seed, SimSettings(**settings))
    frames = [
        replace(frame, image=cv2.cvtColor(frame.image, cv2.COLOR_BGR2GRAY))
        for frame in simulation.frames()
    ]
    own = {"charuco": {"board.pattern": "charuco"}, "even": {"board.columns": 8}}
    result = toured.mapped(frames, own.get(simulation.settings.variant))
    truth, depth = simulation.ground_truth, np.median(toured.depth_errors(result.map, simulation))
    others = [compare(toured.mapped(frames, each).trajectory, truth).ate for each in ablations]
    return [*accuracy(result, truth), f"{100 * depth:.1f}", *(f"{ate:.3f}" for ate in others)]


def simulated(first_seed):
    header, seeds = [*ACCURACY, "median depth error, %"], range(first_seed, first_seed + SEEDS)
    print_table(
        ["seed", *header, *(f"ATE: {name}" for name in ABLATIONS)],
        ([seed, *tour(seed, {}, ABLATIONS.values())] for seed in seeds),
    )
    print_table(
        ["seed", "world", *header],
        (
            [seed, described(settings), *tour(seed, settings, ())]
            for seed, settings in enumerate(OTHER_TOURS, seeds.stop)
        ),
    )


def speed(seed):
    """Each run has a process of its own, for its peak memory, and the two kinds take turns."""
    simulation, runs = Simulation("tour", seed), {"gated": [], "always": []}
    with tempfile.TemporaryDirectory() as scratch:
        folder, out = Path(scratch, "tour"), Path(scratch, "out")
        write_folder(folder, simulation.frames(), simulation.ground_truth)
        command = [Path(sys.executable).with_name("plumbline"), "run", folder, "--out", out]
        for search in [*runs] * TIMED_RUNS:
            settings = ["--set", "board.square=0.04", "--set", f"board.search={search}"]
            subprocess.run([*command, *settings], check=True, capture_output=True)
            summary = json.loads((out / "summary.json").read_text())
            totals = [summary[key] for key in ("ms_per_frame", "cpu_ms_per_frame", "peak_rss_mb")]
            runs[search].append([*totals, *summary["stage_ms_per_frame"].values()])
    stages = [f"{name.replace('_', ' ')}, ms" for name in summary["stage_ms_per_frame"]]
    print_table(
        ["`board.search`", "ms per frame", "CPU ms per frame", "peak MB", *stages],
        ([name, *np.median(rows, axis=0).round(1)] for name, rows in runs.items()),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public recordings")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    options = parser.parse_args()
    recordings(options.data)
    speed(options.first_seed)
    simulated(options.first_seed)


if __name__ == "__main__":
    main()
