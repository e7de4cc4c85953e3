"""Whole real recordings: accuracy and CPU time beside ORB-SLAM3, consistency, and a wrong lens."""

import math
import sys
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy.stats import chi2

import recordings
from plumbline_slam import System, TrackingState, open_recording
from plumbline_slam.geometry.trajectory import compare
from relocalising import FAR, MOTION_CAPTURE, SIGMAS
from running import fed, require
from tables import Table, at_most, part_of

TARGETS = {
    "tum_fr1_desk": 0.015,
    "tum_fr1_rpy": 0.015,
    "redkitchen": 0.040,
    "bonn_crowd": 0.030,
    "arkit_kitchen": 0.030,
}
SMALL_FRAMES = "arkit_kitchen"  # the target for CPU time is for 640x480
CPU_SHARE = 0.25
WRONG_FOCALS = (("tum_fr1_desk", 0.85), ("tum_fr1_desk", 1.15), ("arkit_kitchen", 0.85))

NAME, CPU = "whole recording", "CPU ms per frame, Plumbline / ORB-SLAM3"
ACCURACY = Table(
    [NAME, "ORB-SLAM3's ATE, m", "Plumbline's", "target", CPU],
    {
        "Plumbline's": at_most(part_of("target")),
        CPU: lambda ms, row: len(ms) == 1 or row[NAME] == SMALL_FRAMES or ms[2] <= CPU_SHARE,
    },
)
INSIDE, WRONG = "in the 95% ellipsoid, %", "GOOD, but 0.3 m and 5 sigmas off"
CONSISTENCY = Table(
    ["mapping", "GOOD, %", WRONG, INSIDE, "self-calibration found"],
    {
        WRONG: at_most(0),
        INSIDE: lambda share, row: (
            not row["mapping"].startswith(MOTION_CAPTURE) or 85 <= share[0] <= 99
        ),
    },
)
FOCAL = Table(
    ["focal length given", "found, % off", "ATE, m", "with the right one, m", WRONG],
    {"ATE, m": at_most(part_of("with the right one, m", 2)), WRONG: at_most(0)},
)


@cache
def mapped(folder, focal=1.0):
    """The result, and its error."""
    recording = open_recording(folder)
    frames = (replace(f, camera=f.camera.refocused(focal)) for f in recording.frames())
    result = fed(System(), frames)
    return result, compare(result.trajectory, recording.ground_truth)


def consistency(result, error):
    """How many frames are wrongly GOOD, and the per cent in the ellipsoid."""
    covered = np.isin(result.trajectory.stamps, error.truth.stamps)
    errors = result.trajectory.positions[covered] - error.truth.positions
    information = np.linalg.inv(result.position_covariances[covered])
    is_inside = np.einsum("ni,nij,nj->n", errors, information, errors) <= chi2.ppf(0.95, 3)
    is_far = error.position > np.maximum(FAR, SIGMAS * result.position_sigmas[covered])
    is_good = result.states[covered] == TrackingState.GOOD
    return np.count_nonzero(is_far & is_good), 100 * is_inside.mean()


def accuracy_row(name, options, scratch):
    results = recordings.measure(
        {"orbslam3": options.repeats, "ours": options.repeats}, name, options, scratch
    )
    ours, peer = results["ours"], results.get("orbslam3")
    own = ours["cpu_ms_per_frame"]
    cpu = f"{own:.1f}"
    if peer:
        cpu += f" / {peer['cpu_ms_per_frame']:.1f} = {own / peer['cpu_ms_per_frame']:.2f}"
    return [name, recordings.ate_cell(peer), recordings.ate_cell(ours), f"{TARGETS[name]:.3f}", cpu]


def consistency_row(folder):
    print(folder.name, file=sys.stderr)
    result, error = mapped(folder)
    wrong, inside = consistency(result, error)
    found = "".join(note.partition(": ")[2] for note in result.notes if "calibration" in note)
    good = 100 * np.mean(result.states == TrackingState.GOOD)
    return [folder.name, f"{good:.0f}", wrong, f"{inside:.0f}", found.rstrip(".") or "nothing"]


def focal_row(folder, focal):
    result, error = mapped(folder, focal)
    off = 100 * math.fabs(focal * result.calibration["focal_length_scale"] - 1)
    ates = (f"{each.ate:.4f}" for each in (error, mapped(folder)[1]))
    return [f"{folder.name}, times {focal}", f"{off:.1f}", *ates, consistency(result, error)[0]]


def accuracy(options):
    with tempfile.TemporaryDirectory() as scratch:
        ACCURACY.print([accuracy_row(name, options, Path(scratch)) for name in TARGETS])


def calibration(options):
    CONSISTENCY.print(consistency_row(options.data / name) for name in TARGETS)
    FOCAL.print(focal_row(options.data / name, focal) for name, focal in WRONG_FOCALS)


PARTS = {"accuracy": accuracy, "calibration": calibration}


def parser():
    return recordings.parser(__doc__, PARTS)


def main():
    options = parser().parse_args()
    require(options.data, TARGETS)
    for name, part in PARTS.items():
        if options.part in (None, name):
            part(options)


if __name__ == "__main__":
    main()
