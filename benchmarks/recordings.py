"""Accuracy, time and memory on public RGB-D recordings, beside the peers in the same run."""

import math
import sys
import tempfile
from pathlib import Path

import numpy as np

from measures import doubled_walls, worst_bow, worst_right_angle
from plumbline_slam import load_map
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.io.trajectory_file import read_trajectory
from running import PLUMBLINE, new_parser, positive, require, summary_of
from tables import Table, at_most, where
from wheeled import CORRIDOR

TARGETS = {
    "icl_lr_kt2": 0.008,
    "icl_of_kt3_noisy": 0.005,
    "tum_fr3_notex_far": 0.020,
    "tum_fr1_rpy": 0.025,
}
RECORDINGS = (*TARGETS, CORRIDOR)
WARM_UP = "icl_of_kt3_noisy"  # the shortest; an untimed run of it compiles the kernels
PEERS = ("orbslam3", "open3d")
# On Linux a process's peak memory starts at its parent's, and a shell's is small.
FROM_A_SHELL = ("sh", "-c", '"$@"; exit', "sh")
PEER_FAILS = "ORB-SLAM3 never starts"
COSTS = {  # by column: the figure, its digits, and the most that it may be of the peer's
    "ms per frame": ("ms_per_frame", 1, 0.5),
    "CPU ms per frame": ("cpu_ms_per_frame", 1, 0.5),
    "peak MB": ("peak_rss_mb", 0, 1.25),
    "whole process, s": ("process_seconds", 1, math.inf),
}
BOTH = "Plumbline / ORB-SLAM3"


def ratio_within(limit):
    """For "ours / the peer's = ratio". Without the peer, or where it fails, there is no target."""
    return lambda values, row: len(values) == 1 or PEER_FAILS in row[BOTH] or values[2] <= limit


if_ours = where(CORRIDOR, "Plumbline")
ACCURACY = Table(
    ["ATE, m", "ORB-SLAM3", "Open3D", "paper's method", "Plumbline", "target"],
    # A second figure counts lost frames.
    {"Plumbline": lambda values, row: len(values) == 1 and values[0] <= float(row["target"])},
)
SHAPE = Table(
    [CORRIDOR, "worst right angle, °", "worst bow, m", "doubled walls", "height, m"],
    {"worst right angle, °": at_most(if_ours(1)), "doubled walls": at_most(if_ours(0))},
)
SPEED = Table([BOTH, *COSTS], {name: ratio_within(most) for name, (*_, most) in COSTS.items()})


def command_of(system, sequence, options):
    """The output folder completes it."""
    if system in PEERS:
        return [*FROM_A_SHELL, options.peer_python, options.peer_runner, system, sequence]
    method = ["--set", "method=paper"] if system == "paper" else []
    return [PLUMBLINE, "run", sequence, *method, "--out"]


def run_once(system, name, options, scratch):
    print(f"{name}: {system}", file=sys.stderr)
    sequence, folder = options.data / name, scratch / f"{name}-{system}"
    figures = summary_of(command_of(system, sequence, options), folder) | {"ate": np.nan}
    if figures["tracked"] and (sequence / "groundtruth.txt").exists():
        truth = read_trajectory(sequence / "groundtruth.txt")
        error = compare(read_trajectory(folder / "trajectory.tum"), truth)
        figures["ate"] = np.nan if error is None else error.ate
    return figures


def measure(repeats, name, options, scratch):
    """Per system, the median of each figure. Systems take turns, to share any other load."""
    runs = {system: [] for system in repeats if options.peer_runner or system not in PEERS}
    for turn in range(max(repeats.values())):
        for system in runs:
            if turn < repeats[system]:
                runs[system].append(run_once(system, name, options, scratch))
    keys = ("ate", "frames", "tracked", *(key for key, *_ in COSTS.values()))
    return {s: {k: np.median([run[k] for run in runs[s]]) for k in keys} for s in runs}


def ate_cell(figures):
    if figures is None:
        return "not run"
    if not figures["tracked"]:
        return "never starts"
    lost = int(figures["frames"] - figures["tracked"])
    return f"{figures['ate']:.4f}" + (f" ({lost} frames lost)" if lost else "")


def cost_row(name, results):
    ours, peer = results["ours"], results.get("orbslam3")
    cells = [f"{name} ({PEER_FAILS})" if peer and not peer["tracked"] else name]
    for key, digits, _ in COSTS.values():
        beside = f" / {peer[key]:.{digits}f} = {ours[key] / peer[key]:.2f}" if peer else ""
        cells.append(f"{ours[key]:.{digits}f}{beside}")
    return cells


def corridor_row(label, folder):
    slam_map = load_map(folder / "map.npz")
    heights = read_trajectory(folder / "trajectory.tum").positions[:, 2] - slam_map.floor_height
    return [
        label,
        f"{worst_right_angle(slam_map):.2f}",
        f"{worst_bow(slam_map):.3f}",
        doubled_walls(slam_map),
        f"{heights.mean():.2f} ± {heights.std():.3f}",
    ]


def accuracy(options, scratch):
    """Only ORB-SLAM3's result varies from run to run."""
    repeats = {"orbslam3": options.repeats, "open3d": 1, "paper": 1, "ours": 1}
    results = {name: measure(repeats, name, options, scratch) for name in TARGETS}
    ACCURACY.print(
        [name, *(ate_cell(results[name].get(system)) for system in repeats), target]
        for name, target in TARGETS.items()
    )
    labels = {"paper": "paper's method", "ours": "Plumbline"}
    measure(dict.fromkeys(labels, 1), CORRIDOR, options, scratch)
    SHAPE.print(corridor_row(label, scratch / f"{CORRIDOR}-{s}") for s, label in labels.items())


def speed(options, scratch):
    run_once("ours", WARM_UP, options, scratch)
    repeats = dict.fromkeys(("ours", "orbslam3"), options.repeats)
    SPEED.print([cost_row(name, measure(repeats, name, options, scratch)) for name in RECORDINGS])


PARTS = {"accuracy": accuracy, "speed": speed}


def parser(description=__doc__, parts=PARTS):
    flags = new_parser(description, data=True)
    flags.add_argument("--part", choices=parts, help="by default, both")
    flags.add_argument("--peer-runner", type=Path, help="the script that runs a peer")
    flags.add_argument("--peer-python", type=Path, default=Path(sys.executable))
    flags.add_argument("--repeats", type=positive, default=3, help="of each run that varies")
    return flags


def main():
    options = parser().parse_args()
    require(options.data, RECORDINGS)
    for name, part in PARTS.items():
        if options.part in (None, name):
            with tempfile.TemporaryDirectory() as scratch:
                part(options, Path(scratch))


if __name__ == "__main__":
    main()
