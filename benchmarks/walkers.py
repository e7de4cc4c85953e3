"""A person walks past the camera at close range. Errors are judged as in faults.py."""

import math
from dataclasses import dataclass, replace

import numpy as np

from faults import CASES, Run, judged
from plumbline_slam import TrackingState
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.sim.people import WALKING_SPEED, Visit
from plumbline_slam.sim.simulation import SimSettings, Simulation
from running import new_parser
from tables import Table, at_most

FIRST_SEED = 1371
DISTANCES = (0.6, 1.1)  # metres ahead of the camera
SPEEDS = (0.5, 1.2)  # m/s
SLANT = math.radians(35.0)  # the most by which the way is not straight across the view
PASSING = 4.0  # seconds for which the person is there
BEFORE = {"atlanta": 0.7, "chessboard": 5.0}  # seconds of tracking until then
AFTER = 0.7
RUNS = (  # the case, and its seeds as counted from the first
    ("atlanta", range(6)),
    ("atlanta", range(20, 26)),
    ("atlanta+odometry", range(20, 26)),
    ("chessboard", range(4)),
)
TABLE = Table(
    [
        *("mode", "seeds", "confidently wrong frames", "GOOD, %"),
        *("worst GOOD pose, m", "ATE, m", "clean ATE, m"),
    ],
    {"confidently wrong frames": at_most(0)},
)


@dataclass(frozen=True)
class Crossing:
    """A visit that goes one way only, at a pace of its own."""

    start: float
    visit: Visit
    pace: float

    def figure(self, time):
        walked = time - self.start
        return self.visit.figure(walked * self.pace) if walked < PASSING else None


def add_walker(simulation, start, distance, speed, slant=0.0):
    """From that second on. Half-way, the person is `distance` ahead; slant 0 is leftwards."""
    pose = simulation.ground_truth.poses[round((start + PASSING / 2) * simulation.settings.rate)]
    ahead = complex(*se3.unit(pose[:2, 2]))
    way = ahead * 1j * np.exp(1j * slant) * speed * PASSING / 2
    ends = complex(*pose[:2, 3]) + distance * ahead + np.array([-way, way])
    clothes = np.random.default_rng(simulation.seed).uniform(30, 130, (2, 3))
    visit = Visit(0.0, np.column_stack([ends.real, ends.imag]), clothes)
    crossing = Crossing(start, visit, speed / WALKING_SPEED)
    simulation.world = replace(simulation.world, visits=[crossing])


def trial(name, seed):
    """The confidently wrong poses, the share that is GOOD, its worst error, and both ATEs."""
    case, rng = CASES[name], np.random.default_rng(seed)
    start = BEFORE[case.mode]
    sensors = SimSettings(**case.sensors, duration=start + PASSING + AFTER)
    simulation = Simulation(case.world, seed, sensors)
    truth, clean = simulation.ground_truth, Run.of(case, simulation.frames())
    slant = rng.uniform(-SLANT, SLANT) + math.pi * rng.integers(2)
    add_walker(simulation, start, rng.uniform(*DISTANCES), rng.uniform(*SPEEDS), slant)
    run = Run.of(case, simulation.frames())
    begin = truth.stamps[round(start * sensors.rate)]
    verdict = judged(run, clean, truth, (begin, math.inf))
    return [
        verdict.is_wrong.sum(),
        100 * np.mean(run.states == TrackingState.GOOD),
        verdict.worst_good,
        *(compare(each.result.trajectory, truth).ate for each in (run, clean)),
    ]


def row(name, seeds):
    wrong, good, *errors = np.transpose([trial(name, seed) for seed in seeds])
    spreads = (f"{np.median(each):.3f} ({each.max():.3f})" for each in errors)
    return [name, f"{seeds[0]} to {seeds[-1]}", int(wrong.sum()), f"{good.mean():.0f}", *spreads]


def parser():
    flags, names = new_parser(__doc__, first_seed=FIRST_SEED), list(dict(RUNS))
    flags.add_argument("--modes", nargs="+", choices=names, default=names)
    return flags


def main():
    options = parser().parse_args()
    TABLE.print(
        row(name, [options.first_seed + offset for offset in offsets])
        for name, offsets in RUNS
        if name in options.modes
    )


if __name__ == "__main__":
    main()
