"""Accuracy, time and memory on public RGB-D recordings, beside the peers in the same run."""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from measures import doubled_walls, print_table, worst_bow, worst_right_angle
from plumbline_slam import load_map
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.io.trajectory_file import read_trajectory

TARGETS = {
    "icl_lr_kt2": 0.008,
    "icl_of_kt3_noisy": 0.005,
    "tum_fr3_notex_far": 0.020,
    "tum_fr1_rpy": 0.025,
}
CORRIDOR = "icsl_corridor"
PLUMBLINE = Path(sys.executable).with_name("plumbline")


def commands(options, sequence):
    """Each system's command line, which the output folder completes, and its number of runs."""
    ours = [PLUMBLINE, "run", sequence]
    systems = {
        "ours": ([*ours, "--out"], options.runs),
        "paper": ([*ours, "--set", "method=paper", "--out"], 1),
    }
    if options.peer_runner:
        peer = [options.peer_python, options.peer_runner]
        systems["orbslam3"] = ([*peer, "orbslam3", sequence], options.runs)
        systems["open3d"] = ([*peer, "open3d", sequence], 1)
    return systems


def run_once(command, sequence, folder):
    finished = subprocess.run([*command, folder], capture_output=True, text=True, check=False)
    if finished.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{finished.stderr[-2000:]}")
    figures = {**json.loads((folder / "summary.json").read_text()), "ate": np.nan}
    if figures["tracked"] and (sequence / "groundtruth.txt").exists():
        truth = read_trajectory(sequence / "groundtruth.txt")
        error = compare(read_trajectory(folder / "trajectory.tum"), truth)
        figures["ate"] = np.nan if error is None else error.ate
    return figures


def measure(options, name, scratch):
    """Per system, the median of each figure. Systems take turns, to share any other load."""
    sequence = options.data / name
    systems = commands(options, sequence)
    runs = {system: [] for system in systems}
    for turn in range(options.runs):
        for system, (command, count) in systems.items():
            if turn < count:
                print(f"{name}: {system}", file=sys.stderr)
                runs[system].append(
                    run_once(command, sequence, scratch / f"{name}-{system}-{turn}")
                )
    keys = ("ate", "frames", "tracked", "ms_per_frame", "cpu_ms_per_frame", "peak_rss_mb")
    return {s: {k: np.median([run[k] for run in runs[s]]) for k in keys} for s in systems}


def ate_cell(figures):
    if figures is None:
        return "not run"
    if not figures["tracked"]:
        return "never starts"
    lost = int(figures["frames"] - figures["tracked"])
    return f"{figures['ate']:.4f}" + (f" ({lost} frames lost)" if lost else "")


def cost_cell(results, key, digits):
    ours, peer = results["ours"][key], results.get("orbslam3", {}).get(key)
    if peer is None:
        return f"{ours:.{digits}f}"
    return f"{ours:.{digits}f} / {peer:.{digits}f} = {ours / peer:.2f}"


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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of recordings")
    parser.add_argument("--peer-runner", type=Path, help="the script that runs a peer")
    parser.add_argument("--peer-python", type=Path, default=Path(sys.executable))
    parser.add_argument("--runs", type=int, default=3, help="of Plumbline and ORB-SLAM3")
    options = parser.parse_args()
    names = [*TARGETS, CORRIDOR]
    if missing := [name for name in names if not (options.data / name).is_dir()]:
        parser.error(f"{options.data} lacks {', '.join(missing)}; see docs/benchmarks.md")

    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        results = {name: measure(options, name, scratch) for name in names}
        systems = ("orbslam3", "open3d", "paper", "ours")
        print_table(
            ["ATE, m", "ORB-SLAM3", "Open3D", "paper's method", "Plumbline", "target"],
            [[n, *(ate_cell(results[n].get(s)) for s in systems), TARGETS[n]] for n in TARGETS],
        )
        costs = (("ms_per_frame", 1), ("cpu_ms_per_frame", 1), ("peak_rss_mb", 0))
        print_table(
            ["Plumbline / ORB-SLAM3", "ms per frame", "CPU ms per frame", "peak MB"],
            [[name, *(cost_cell(results[name], *cost) for cost in costs)] for name in names],
        )
        print_table(
            [CORRIDOR, "worst right angle, °", "worst bow, m", "doubled walls", "height, m"],
            [
                corridor_row("paper's method", scratch / f"{CORRIDOR}-paper-0"),
                corridor_row("Plumbline", scratch / f"{CORRIDOR}-ours-0"),
            ],
        )


if __name__ == "__main__":
    main()
