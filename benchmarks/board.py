"""The chessboard mode: real recordings, and simulated rooms on seeds that nothing was tuned on."""

import tempfile
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

import toured
from plumbline_slam import TrackingState, open_recording
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.io.folder.writer import write_folder
from plumbline_slam.pipeline.stages import STAGE_NAMES
from plumbline_slam.sim.simulation import SimSettings, Simulation
from running import PLUMBLINE, as_flags, new_parser, require, summary_of
from tables import Table, at_least, at_most, described

FIRST_SEED = 401
SEEDS = 5
ONE_VISIT = {"board.search_time": 10, "loops.enabled": False}  # by then the board is out of sight
ABLATIONS = {
    "no second detection": {"board.search_time": 10},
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
RECORDINGS = (  # with the targets for ATE in metres, and for scale in per cent
    ("uzh_chessboard", {}, 0.005, None),
    ("uzh_chessboard", {"board.search_time": 1}, 0.015, 2),
    ("icl_lr_kt2", {"start": "depth"}, None, None),
    ("tum_fr1_rpy", {"start": "depth"}, None, None),
)
TIMED_RUNS = 3


def limit(which):
    limits = {(name, described(**settings)): both for name, settings, *both in RECORDINGS}
    return lambda row: limits[row["recording"], row["setting"]][which]


REAL = Table(
    ["recording", "setting", "tracked, %", "ATE, m", "scale error, %"],
    {"ATE, m": at_most(limit(0)), "scale error, %": at_most(limit(1))},
)
TOUR_TARGETS = {
    "tracked, %": at_least(100),
    "ATE, m": at_most(0.05),
    "scale error, %": at_most(2),
    "median depth error, %": at_most(3),
}
TOURS = Table(["seed", *TOUR_TARGETS, *(f"ATE: {name}" for name in ABLATIONS)], TOUR_TARGETS)
OTHERS = Table(["seed", "world", *TOUR_TARGETS], TOUR_TARGETS)
SPEED = Table(
    [
        *("`board.search`", "ms per frame", "CPU ms per frame", "peak MB"),
        *(f"{name.replace('_', ' ')}, ms" for name in STAGE_NAMES),
    ],
    {"ms per frame": at_most(33), "peak MB": at_most(600)},
)


def accuracy(result, truth):
    tracked = (result.states != TrackingState.COASTING).sum() / result.frames
    ate = compare(result.trajectory, truth).ate
    return (
        f"{100 * tracked:.0f}",
        f"{ate:.4f}",
        f"{100 * toured.scale_error(result.trajectory, truth):+.1f}",
    )


def recordings(data):
    for name, settings, *_ in RECORDINGS:
        recording = open_recording(data / name)
        result = toured.mapped(recording.frames(), settings)
        yield [name, described(**settings), *accuracy(result, recording.ground_truth)]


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
    seeds = range(first_seed, first_seed + SEEDS)
    TOURS.print([seed, *tour(seed, {}, ABLATIONS.values())] for seed in seeds)
    OTHERS.print(
        [seed, described(**settings), *tour(seed, settings, ())]
        for seed, settings in enumerate(OTHER_TOURS, seeds.stop)
    )


def speed(seed):
    """Each run has a process of its own, for its peak memory, and the two kinds take turns."""
    simulation, runs = Simulation("tour", seed), {"gated": [], "always": []}
    with tempfile.TemporaryDirectory() as scratch:
        folder, out = Path(scratch, "tour"), Path(scratch, "out")
        write_folder(folder, simulation.frames(), simulation.ground_truth)
        for search in [*runs] * TIMED_RUNS:
            settings = as_flags(toured.BOARD | {"board.search": search})
            summary = summary_of([PLUMBLINE, "run", folder, *settings, "--out"], out)
            totals = [summary[key] for key in ("ms_per_frame", "cpu_ms_per_frame", "peak_rss_mb")]
            runs[search].append([*totals, *map(summary["stage_ms_per_frame"].get, STAGE_NAMES)])
    return [[name, *np.median(rows, axis=0).round(1)] for name, rows in runs.items()]


def parser():
    return new_parser(__doc__, data=True, first_seed=FIRST_SEED)


def main():
    options = parser().parse_args()
    require(options.data, (name for name, *_ in RECORDINGS))
    REAL.print(recordings(options.data))
    SPEED.print(speed(options.first_seed))
    simulated(options.first_seed)


if __name__ == "__main__":
    main()
