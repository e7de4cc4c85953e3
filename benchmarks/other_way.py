"""`atlanta` in a stored map where no stored view helps: facing the other way, from an initial pose.

revisits.py says how errors are measured. The real recordings face the mapped way, so there the
matching of views is turned off.
"""

import math
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np

import revisits
import surveys
from plumbline_slam import System, TrackingState, Trajectory
from plumbline_slam.geometry import se2, se3
from plumbline_slam.modes.atlanta.locator import RgbdLocator
from plumbline_slam.sim.odometry import wheel_odometry
from plumbline_slam.sim.simulation import SimSettings, Simulation
from revisits import LATER_LIGHT, SMALL, Known, Visit
from running import new_parser, positive, require
from tables import Table, at_least, at_most, described

FIRST_SEED = 2101
WITH_PEOPLE = surveys.RGBD | {"mount_height": 0.4, "variant": "people", "duration": 100}
CASES = (
    ("ring", {"rate": 5}),
    ("ring", {"rate": 5, "odometry": True, "depth_noise": 0.004, "depth_offset": 0.025}),
    ("surveyed_flat", WITH_PEOPLE),
    ("surveyed_flat", WITH_PEOPLE),
)
RECORDINGS = ("icsl_corridor", "redkitchen_half", "arkit_kitchen_5hz", "bonn_crowd_half")
OFFICE = "tum_fr1_desk_half", "tum_fr1_rpy"
HALF_TURN = se2.lifted((0.0, 0.0, math.pi))
CLOSE = 0.1  # metres
ROUGH = (0.3, 10.0)  # metres and degrees by which the initial pose is off
WRONG = ((1.0, 0.0), (3.0, 0.0), (0.0, 180.0))
TRIAL = 30  # frames after a wrong guess

FIGURES = ("within 0.1 m, %", "`GOOD`, %", "worst `GOOD`, m")
TARGETS = dict(zip(FIGURES, (at_least(95), at_least(50), at_most(CLOSE)), strict=True))
LAPS = Table(["world", "initial pose off by", *FIGURES], TARGETS)
GUESSES = Table(
    ["world", "wrong guesses", "put right", "withdrawn", "still `WEAK`", "ever `GOOD` and wrong"],
    {"ever `GOOD` and wrong": at_most(0)},
)
EXTENDING = Table(
    ["world", "loops to the stored map", "worst keyframe, m"], {"worst keyframe, m": at_most(CLOSE)}
)
REAL = Table(["mapped", "localised", *FIGURES], TARGETS)


def turned_round(world, seed, **settings):
    """A later visit from its end to its start, with the camera facing the other way."""
    simulation = Simulation(world, seed, SimSettings(visit=1, light=LATER_LIGHT, **settings))
    stamps, poses = simulation.ground_truth.stamps, simulation.ground_truth.poses[::-1].copy()
    if simulation.odom_from_base is None:
        poses[:, :3, :3], odometry = HALF_TURN[:3, :3] @ poses[:, :3, :3], None
    else:
        bases, rng = simulation.world_from_base[::-1], np.random.default_rng(seed)
        poses = bases @ HALF_TURN @ se3.invert(bases) @ poses
        odometry = wheel_odometry(bases @ HALF_TURN, simulation.settings, rng)

    @cache
    def frame(index):
        seen = simulation.render(poses[index], len(poses) - 1 - index)
        seen = replace(seen, stamp=int(stamps[index]))
        if odometry is None:
            return seen
        mounting = simulation.base_from_camera
        return replace(seen, odom_from_base=odometry[index], base_from_camera=mounting)

    return Visit(frame, Trajectory(stamps, poses))


def guess_at(known, visit, metres=0.0, degrees=0.0, bearing=1.0):
    """The first frame's pose as a user would give it: x, y and yaw, if the map is level."""
    camera, mounting = known.in_map(visit.truth.poses[:1])[0], visit.frame(0).base_from_camera
    camera[:3, :3] = se2.lifted((0.0, 0.0, math.radians(degrees)))[:3, :3] @ camera[:3, :3]
    camera[:2, 3] += metres * math.cos(bearing), metres * math.sin(bearing)
    if mounting is None:
        return camera
    base = camera @ se3.invert(mounting)
    return *base[:2, 3], math.atan2(base[1, 0], base[0, 0])


def followed(known, visit, guess):
    """The trial from an initial pose, and which of its frames were GOOD."""
    system = known.system()
    system.set_initial_pose(guess)
    poses = list(map(system.feed, visit.frames()))
    is_good = [pose is not None and pose.state == TrackingState.GOOD for pose in poses]
    return revisits.judged(known, visit.truth, poses), np.array(is_good)


def lap_cells(known, visit, *error):
    trial, is_good = followed(known, visit, guess_at(known, visit, *error))
    worst = f"{trial.metres[is_good].max():.3f}" if is_good.any() else ""
    return f"{100 * np.mean(trial.metres < CLOSE):.1f}", f"{100 * is_good.mean():.1f}", worst


def guess_cells(known, visit, starts):
    """At each start: the guesses of WRONG, and the pose of half a lap later."""
    outcomes = []
    for start in np.linspace(0, len(visit) - TRIAL, starts + 2).astype(int)[1:-1]:
        stretch = visit[start : start + TRIAL]
        elsewhere = guess_at(known, visit[(start + len(visit) // 2) % len(visit) :])
        for guess in (*(guess_at(known, stretch, *off, start) for off in WRONG), elsewhere):
            trial, is_good = followed(known, stretch, guess)
            ends = trial.has_pose[-1] and not trial.is_off[-1], not trial.has_pose[-1]
            outcomes.append((*ends, trial.is_off[-1], (is_good & (trial.metres > 0.3)).any()))
    return len(outcomes), *np.sum(outcomes, axis=0)


def extended(known, visit):
    system = System("atlanta", map=known.map)
    system.set_initial_pose(guess_at(known, visit, *ROUGH))
    return revisits.run(system, revisits.delayed(visit, 10**13))


def extension_cells(known, visit):
    result = extended(known, visit)
    whole, stored = result.map, len(known.map.keyframes)
    if len(whole.keyframes) == stored:
        return "", "nothing new" if result.is_joined else "never joined"
    rows = np.searchsorted(visit.truth.stamps, whole.keyframes.stamps[stored:] - 10**13)
    errors = whole.keyframes.positions[stored:] - known.in_map(visit.truth.poses[rows])[:, :3, 3]
    loops = np.count_nonzero((whole.loops < stored).sum(axis=1) == 1)
    return loops, f"{np.linalg.norm(errors, axis=1).max():.3f}"


def simulated_rows(options):
    for seed, (world, settings) in enumerate(CASES, options.first_seed):
        known = Known.mapped("atlanta", revisits.simulated(world, seed, **SMALL | settings))
        visit = turned_round(world, seed, **SMALL | settings)
        name = described(
            f"{world} {seed}", "wheels" if visit.frame(0).odom_from_base is not None else "by hand"
        )
        yield LAPS, [name, "nothing", *lap_cells(known, visit)]
        yield LAPS, [name, "0.3 m, 10°", *lap_cells(known, visit, *ROUGH)]
        yield EXTENDING, [name, *extension_cells(known, visit)]
        yield GUESSES, [name, *guess_cells(known, visit, options.starts)]


def real_rows(options):
    def whole(name):
        first, second = revisits.recorded(options.data / name, "atlanta", halves=True)
        return revisits.spliced(first, second)

    pairs = [(*OFFICE, *map(whole, OFFICE))]
    for name in RECORDINGS:
        # The corridor's second half is of other places than its first.
        halves = name != "icsl_corridor"
        parts = ("first half", "second half") if halves else ("even frames", "odd frames")
        visits = revisits.recorded(options.data / name, "atlanta", halves=halves)
        pairs.append((f"{name}, {parts[0]}", parts[1], *visits))
    for *names, first, second in pairs:
        known = Known.mapped("atlanta", first)
        with patch.multiple(
            RgbdLocator, search=lambda _: [], refine=lambda *_: None, _neighbours=lambda *_: []
        ):
            cells = lap_cells(known, second, *ROUGH)
        yield REAL, [*names, *cells]


def parser():
    flags = new_parser(__doc__, first_seed=FIRST_SEED)
    flags.add_argument("--data", type=Path, help="the public recordings, in place of simulations")
    flags.add_argument("--starts", type=positive, default=1, help="for the wrong guesses")
    return flags


def main():
    options, rows = parser().parse_args(), []
    if options.data:
        require(options.data, (*OFFICE, *RECORDINGS))
    for table, row in (real_rows if options.data else simulated_rows)(options):
        print(*row, sep=" | ", file=sys.stderr)
        rows.append((table, row))
    for table in (REAL,) if options.data else (LAPS, EXTENDING, GUESSES):
        table.print(row for own, row in rows if own is table)


if __name__ == "__main__":
    main()
