"""How often silent faults are caught, how often clean input is blamed, and the delay's error."""

import sys
from collections import Counter, defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plumbline_slam import open_recording
from plumbline_slam.diagnosis.checker import Checker
from plumbline_slam.diagnosis.findings import Verdict
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND, Trajectory
from plumbline_slam.sim.simulation import WORLDS, SimSettings, Simulation
from revisits import SMALL
from running import new_parser, new_pool, require
from tables import Table, at_most
from wheeled import depth_reference

FIRST_SEED = 1351
ODOMETRY_RATE = 30
TRIED = {  # frames a second, and settings
    "flat": (3, {"duration": 90}),
    "circle": (3, {"duration": 30}),
    "course": (10, {"duration": 30}),
    "room": (10, {"duration": 15, "odometry": True, **SMALL}),
}
SEEDS, CLEAN_FRAMES = 4, 200
REAL = ("tum_fr1_rpy", "tum_fr3_notex_far", "icsl_corridor")
"""Their motion capture stands in for odometry, or else their RGB-D trajectory."""
PUBLIC = (*REAL, "icl_lr_kt2", "icl_of_kt3_noisy", "uzh_chessboard")
EVERY_WORLD = (*WORLDS, "flat people", "flat dark", "flat blank")
MIRROR = np.diag([1.0, -1.0, 1.0, 1.0])
FAULTS = {  # by how the names of their trials begin
    "depth 5 times off, with odometry, with a mounting, or with neither": "depth 5 times",
    "depth 1000 times off": "depth 1000 times",
    "a body frame, or the optical turn twice": ("body frame", "optical twice"),
    "opposite turns": "opposite turns",
    "a delay of 0.02 to 1 s, either way": "delay",
}
FOUND = Table(
    ["fault", "trials", "told", "cannot tell", "missed, or told wrongly"],
    {"cannot tell": at_most(0), "missed, or told wrongly": at_most(0)},
)
DELAYS = Table(
    ["recording", "frames a second", "delay's median error, ms", "worst", "median sigma"]
)
CLEAN = Table(
    ["clean trials", "false alarms", "worst error of a delay, in sigmas"],
    {"false alarms": at_most(0)},
)


class Trial(NamedTuple):
    recording: str
    seed: int
    name: str
    outcome: str
    delay: tuple[float, float, float] | None = None
    """If one was measured: its error and its sigma in seconds, and the frames a second."""


def delayed(frames, odometry, seconds):
    """The frames as they are read if the odometry's stamps are so much later."""
    shift = round(seconds * NS_PER_SECOND)
    return [replace(f, odom_from_base=odometry.at(f.stamp - shift, NS_PER_SECOND)) for f in frames]


def mirrored(frames):
    """As with swapped wheels."""
    return [replace(f, odom_from_base=MIRROR @ f.odom_from_base @ MIRROR) for f in frames]


def remounted(frames, optical_from_reported):
    return [replace(f, base_from_camera=f.base_from_camera @ optical_from_reported) for f in frames]


def misread(frames, units, read_as):
    return [replace(f, depth=f.depth * np.float32(units / read_as)) for f in frames]


def without(frames, *fields):
    return [replace(f, **dict.fromkeys(fields)) for f in frames]


def findings(frames, depth_units=1000.0, **options):
    """By check. A fault that was told on the way counts, even if it was later taken back."""
    checker = Checker(depth_units, **options)
    early = {each.check: each for frame in frames for each in checker.add(frame)}
    last = {each.check: each for each in checker.findings()}
    return last | {check: each for check, each in early.items() if not last[check].is_fault}


def trials(frames, odometry, rng):
    """Each trial's name, its findings, the check that should speak, and the right cure's value."""
    mono = without(frames, "depth")
    yield "clean, with depth", findings(frames), None, None
    yield "clean, one camera", findings(mono), None, None
    yield "opposite turns", findings(mirrored(mono)), "turn_direction", None
    for name, turn in (
        ("body frame", se3.BODY_FROM_OPTICAL.T),
        ("optical twice", se3.BODY_FROM_OPTICAL),
    ):
        yield name, findings(remounted(mono, turn)), "camera_frame", None
    for low, high in ((0.02, 0.05), (0.05, 0.2), (0.2, 1.0)):
        delay = rng.choice([-1, 1]) * rng.uniform(low, high)
        found = findings(delayed(mono, odometry, delay))
        yield f"delay of {low:g} to {high:g} s", found, "odometry_delay", delay
    aids = {
        "odometry": (),
        "mounting": ("odom_from_base",),
        "no aid": ("odom_from_base", "base_from_camera"),
    }
    for aid, fields in aids.items():
        if fields:
            yield f"clean depth, {aid}", findings(without(frames, *fields)), None, None
        for units, read_as in ((5000, 1000), (1000, 5000), (1000, 1), (1, 1000)):
            if fields or min(units, read_as) > 1:
                found = findings(misread(without(frames, *fields), units, read_as), read_as)
                factor = max(units, read_as) // min(units, read_as)
                yield f"depth {factor} times off, {aid}", found, "depth_scale", units


def simulated(world, seed):
    rate, settings = TRIED[world]
    run = Simulation(world, seed, SimSettings(rate=ODOMETRY_RATE, depth=True, **settings))
    frames = [run.frame(index) for index in range(0, len(run), ODOMETRY_RATE // rate)]
    return frames, Trajectory(run.ground_truth.stamps, run.odom_from_base)


def captured(folder):
    """A hand-held camera as a base that tilts, with the mounting of a level camera."""
    recording = open_recording(folder)
    truth = recording.ground_truth or depth_reference(recording.frames())
    mounting = se3.BODY_FROM_OPTICAL
    odometry = replace(truth, poses=truth.poses @ mounting.T)
    frames = [replace(frame, base_from_camera=mounting) for frame in recording.frames()]
    return [f for f in delayed(frames, odometry, 0.0) if f.odom_from_base is not None], odometry


def outcome(found, check, value):
    if any(each.is_fault for each in found.values() if each.check != check):
        return "false alarm"
    if check is None:
        return "right"
    finding = found[check]
    if finding.is_fault:
        is_cured = check != "depth_scale" or [*finding.cure.values()] == [str(value)]
        return "right" if is_cured else "wrong cure"
    return "missed" if finding.verdict is Verdict.OK else "cannot tell"


def measured(name, seed, data):
    frames, odometry = captured(data / name) if name in REAL else simulated(name, seed)
    rate = NS_PER_SECOND / np.median(np.diff([frame.stamp for frame in frames]))
    rows, own = [], 0.0
    for trial, found, check, value in trials(frames, odometry, np.random.default_rng(seed)):
        figures = found["odometry_delay"].figures if "odometry_delay" in found else {}
        if name in REAL and trial == "clean, one camera":
            # A real camera has a delay of its own against the motion capture.
            own = figures.get("delay", 0.0)
        has_delay = check == "odometry_delay" and figures
        error = (figures["delay"] - own - value, figures["sigma"], rate) if has_delay else None
        rows.append(Trial(name, seed, trial, outcome(found, check, value), error))
    return rows


def clean(name, seed, data):
    """A world with its own sensors and with depth, or a public recording, as it is."""
    if name in PUBLIC:
        runs = {"public recordings as they are": open_recording(data / name).frames()}
    else:
        world, _, variant = name.partition(" ")
        own = WORLDS[world].defaults
        own = own if "odometry" in own else {"rate": 10, "odometry": bool(seed % 2), **SMALL}
        duration = CLEAN_FRAMES / own["rate"]
        settings = SimSettings(
            **{**own, "variant": variant or "plain", "depth": True, "duration": duration}
        )
        frames = list(Simulation(world, seed, settings).frames())
        runs = {"every world, depth": frames, "every world, one camera": without(frames, "depth")}
    return [Trial(name, seed, t, outcome(findings(f, 5000.0), None, None)) for t, f in runs.items()]


def report(tried):
    counts, delays = {name: Counter() for name in (*FAULTS, None)}, defaultdict(list)
    for trial in tried:
        fault = next((name for name, start in FAULTS.items() if trial.name.startswith(start)), None)
        counts[fault][trial.outcome] += 1
        if trial.delay:
            delays[trial.recording].append(trial.delay)
        if trial.outcome != "right":
            print(*trial[:4], sep=", ", file=sys.stderr)
    untouched = counts.pop(None)
    FOUND.print(found_row(*each) for each in counts.items())
    DELAYS.print(delay_row(*each) for each in delays.items())
    worst = max(abs(error) / sigma for each in delays.values() for error, sigma, _ in each)
    CLEAN.print([[untouched.total(), untouched["false alarm"], f"{worst:.1f}"]])


def found_row(fault, outcomes):
    told, unsure = outcomes["right"], outcomes["cannot tell"]
    return [fault, outcomes.total(), told, unsure, outcomes.total() - told - unsure]


def delay_row(recording, delays):
    misses, sigmas, rates = np.abs(delays).T
    seconds = np.median(misses), misses.max(), np.median(sigmas)
    return [recording, f"{rates[0]:.0f}", *(f"{1e3 * each:.1f}" for each in seconds)]


def parser():
    return new_parser(__doc__, data=True, first_seed=FIRST_SEED, pooled=True)


def main():
    options = parser().parse_args()
    require(options.data, PUBLIC)
    seeds = range(options.first_seed, options.first_seed + SEEDS)
    jobs = [(world, seed) for world in TRIED for seed in seeds] + [(n, seeds[0]) for n in REAL]
    plain = [(world, seed) for world in EVERY_WORLD for seed in seeds[:2]]
    plain += [(name, 0) for name in PUBLIC]
    with new_pool(options.workers) as pool:
        runs = pool.starmap(measured, [(*job, options.data) for job in jobs], chunksize=1)
        runs += pool.starmap(clean, [(*job, options.data) for job in plain], chunksize=1)
    report([trial for run in runs for trial in run])


if __name__ == "__main__":
    main()
