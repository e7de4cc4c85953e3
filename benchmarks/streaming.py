"""Time and memory for a recording, and for one ten times as long whose map is no larger."""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from plumbline_slam import load_map
from plumbline_slam.cli.main import main as plumbline
from plumbline_slam.geometry.trajectory import NS_PER_SECOND, Trajectory
from plumbline_slam.io.bag.writer import write_bag
from plumbline_slam.io.folder.writer import write_folder
from plumbline_slam.io.recording import open_recording
from plumbline_slam.sim.simulation import FIRST_STAMP, SimSettings, Simulation
from running import ONE_THREAD, new_parser
from tables import Table

SEED = 1351
SENSORS = SimSettings(width=160, height=120, odometry=True, ranges="laser")
SWAY = 45  # frames that the robot drives before it backs up again
LONGER = 10
WRITERS = {"bag": lambda *given: write_bag(*given, compressed=True), "folder": write_folder}
TABLE = Table(["input", "job", "frames", "keyframes", "CPU s", "ratio", "peak MB", "kB a frame"])


def swaying(simulation, seconds):
    """Frames and truth of a robot that goes to and fro over the start of its path."""
    rendered = [simulation.frame(index) for index in range(SWAY + 1)]
    steps = np.arange(round(seconds * SENSORS.rate))
    places = np.abs((steps + SWAY) % (2 * SWAY) - SWAY)
    stamps = FIRST_STAMP + np.rint(steps * NS_PER_SECOND / SENSORS.rate).astype(np.int64)

    def frames():
        for place, stamp in zip(places, stamps.tolist(), strict=True):
            frame = rendered[place]
            rays = frame.ranges and replace(frame.ranges, stamps=frame.ranges.stamps * 0 + stamp)
            yield replace(frame, stamp=stamp, ranges=rays)

    return frames(), Trajectory(stamps, simulation.ground_truth.poses[places])


def measure(job, path):
    """In a process of its own, whose peak memory is then the job's. Imports are not timed."""
    start, keyframes = time.process_time(), "-"
    if job == "read":
        count = sum(1 for _ in open_recording(path).frames())
    else:
        out = path.with_name("out")
        if plumbline(["run", str(path), "--out", str(out)]):
            sys.exit("the run failed")
        count = json.loads((out / "summary.json").read_text())["frames"]
    seconds = time.process_time() - start
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 2**10
    if job == "run":
        keyframes = len(load_map(out / "map.npz").keyframes)
    print(json.dumps([count, keyframes, seconds, peak]))


def measured(job, path):
    command = [sys.executable, __file__, "--measure", job, str(path)]
    said = subprocess.check_output(command, env=os.environ | ONE_THREAD, text=True)
    return json.loads(said.splitlines()[-1])


def rows(seconds, jobs):
    simulation = Simulation("room", SEED, SENSORS)
    for kind, write in WRITERS.items():
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder, name) for name in ("warm-up", "usual", "long")]
            for path, length in zip(paths, (10, seconds, LONGER * seconds), strict=True):
                write(path, *swaying(simulation, length))
            for job in jobs:
                _, usual, long = (measured(job, path) for path in paths)
                yield [
                    kind,
                    job,
                    *(f"{usual[n]}, {long[n]}" for n in (0, 1)),
                    f"{usual[2]:.1f}, {long[2]:.1f}",
                    f"{long[2] / usual[2]:.1f}",
                    f"{usual[3]:.0f}, {long[3]:.0f}",
                    f"{(long[3] - usual[3]) * 2**10 / (long[0] - usual[0]):.1f}",
                ]


def parser():
    flags = new_parser(__doc__)
    flags.add_argument("--seconds", type=float, default=60, help="the usual length")
    flags.add_argument("--jobs", nargs="+", choices=("read", "run"), default=("read", "run"))
    flags.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    return flags


def main():
    options = parser().parse_args()
    if options.measure:
        measure(options.measure[0], Path(options.measure[1]))
    else:
        TABLE.print(rows(options.seconds, options.jobs))


if __name__ == "__main__":
    main()
