"""Every mode on one core: its time a frame against its sensor's period, and its start.

Each run is a `plumbline run` of its own, with the kernels compiled beforehand. Needs Linux.
"""

import os
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import flown
import wheeled
from plumbline_slam import open_recording
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.io.bag.writer import write_bag
from plumbline_slam.io.folder.writer import write_folder
from plumbline_slam.sim.simulation import SimSettings, Simulation
from running import PLUMBLINE, as_flags, new_parser, positive, require, seconds_for, summary_of
from tables import Table, at_least, at_most, part_of
from toured import BOARD

SEED = 1751
WORLDS = {  # by mode: a world with its own sensors, and the seconds of it that are used
    "atlanta": ("room", 12),
    "manhattan": ("flat", 150),
    "wall_floor": ("course", 30),
    "chessboard": ("tour", 10),
    "particle": ("block", 120),
}
RECORDINGS = {"atlanta": "tum_fr1_rpy", "chessboard": "uzh_chessboard"}
"""The other modes have the corridor's colour frames, with odometry that is made for them."""
HELP, FIRST_POSE = 0.3, 3.0  # seconds that each may take
FIRST_POSE_SCRIPT = Path(__file__).with_name("first_pose.py")
PACE = Table(
    [
        *("mode", "input", "image", "tracked, %", "period, ms", "ms a frame", "times as fast"),
        *("recording, s", "whole process, s"),
    ],
    {"times as fast": at_least(3)},
)
START = Table(["from the start of", "until", "s", "target"], {"s": at_most(part_of("target"))})


class Input(NamedTuple):
    mode: str
    name: str
    path: Path

    @property
    def arguments(self):
        settings = as_flags(BOARD if self.mode == "chessboard" else {})
        return ["run", self.path, "--mode", self.mode, *settings, "--out"]


def simulated(mode, scratch):
    world, duration = WORLDS[mode]
    simulation, path = Simulation(world, SEED, SimSettings(duration=duration)), scratch / world
    write_bag(path, simulation.frames(), simulation.ground_truth, compressed=True)
    return Input(mode, f"{world} {SEED}", path)


def real(modes, data, scratch):
    frames = reference = None
    for mode in modes:
        if mode in RECORDINGS:
            yield Input(mode, RECORDINGS[mode], data / RECORDINGS[mode])
            continue
        if frames is None:
            frames = list(open_recording(data / wheeled.CORRIDOR).frames())
            reference = wheeled.depth_reference(frames)
        if mode == "wall_floor":
            path, driven = scratch / "flown", flown.with_attitude_and_height(frames, reference)
        else:
            path, driven = scratch / "driven", wheeled.with_odometry(frames, reference, SEED)
        if not path.exists():
            write_folder(path, driven, reference)
        yield Input(mode, wheeled.CORRIDOR, path)


def pace_row(given, repeats, out):
    runs = [summary_of([PLUMBLINE, *given.arguments], out) for _ in range(repeats)]
    cost, process = np.median([(run["ms_per_frame"], run["process_seconds"]) for run in runs], 0)
    stamps, sizes = zip(
        *((f.stamp, f.image.shape) for f in open_recording(given.path).frames()), strict=True
    )
    period = 1e3 * np.median(np.diff(stamps)) / NS_PER_SECOND
    return [
        *(f"`{given.mode}`", given.name, f"{sizes[0][1]}x{sizes[0][0]}"),
        f"{100 * runs[0]['tracked'] / runs[0]['frames']:.0f}",
        *(f"{period:.0f}", f"{cost:.1f}", f"{period / cost:.2f}"),
        *(f"{period * len(stamps) / 1e3:.0f}", f"{process:.1f}"),
    ]


def start_rows(inputs, repeats, out):
    """The commands take turns, after one round that is not timed and fills the caches."""
    cases = [
        ('`python -c "import numpy"`', "its end", "", [sys.executable, "-c", "import numpy"]),
        ("`plumbline --help`", "its end", HELP, [PLUMBLINE, "--help"]),
    ]
    for given in inputs:
        command = [sys.executable, FIRST_POSE_SCRIPT, *given.arguments, out]
        cases.append(
            (f"`plumbline run --mode {given.mode}`", "the first pose", FIRST_POSE, command)
        )
    rounds = [[seconds_for(command) for *_, command in cases] for _ in range(repeats + 1)]
    return [
        [name, until, f"{seconds:.2f}", target]
        for (name, until, target, _), seconds in zip(cases, np.median(rounds[1:], 0), strict=True)
    ]


def parser():
    flags = new_parser(__doc__, data=True)
    flags.add_argument("--modes", nargs="+", choices=WORLDS, default=list(WORLDS))
    flags.add_argument("--repeats", type=positive, default=3, help="of each run; the median counts")
    return flags


def main():
    options = parser().parse_args()
    require(options.data, (RECORDINGS.get(mode, wheeled.CORRIDOR) for mode in options.modes))
    with tempfile.TemporaryDirectory() as folder:
        scratch, out = Path(folder), Path(folder, "out")
        rendered = [simulated(mode, scratch) for mode in options.modes]
        pairs = list(zip(rendered, real(options.modes, options.data, scratch), strict=True))
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})  # The runs inherit it.
        START.print(start_rows(rendered, options.repeats, out))
        PACE.print(pace_row(given, options.repeats, out) for pair in pairs for given in pair)


if __name__ == "__main__":
    main()
