"""Every mode in simulated worlds unlike those that it was tuned on.

Each case has a seed of its own, counted from the first, whichever cases are run. A pose is
confidently wrong as in faults.py, but its error counts from the first pose, with no clean run to
excuse it.
"""

import numpy as np

from faults import SIGMAS, WRONG, Case, Run
from loops import false_loops
from plumbline_slam import TrackingState
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.sim.simulation import SimSettings, Simulation
from revisits import SMALL
from running import new_parser
from tables import Table, at_least, at_most, described, part_of
from toured import BOARD
from wheeled import odometry_of

FIRST_SEED = 1751
NARROW = {"widening": -0.6, "field_of_view": 90}
WIDE = {"widening": 1.5, "field_of_view": 48}
DULL = {"contrast": 0.35, "speed": 0.5}
FAST = {"speed": 2}
IN_BLOCK = {
    "plain": ("block", {}),
    "narrow": ("block", NARROW),
    "wide": ("block", WIDE),
    "dull": ("block", DULL | {"rate": 6, "duration": 180}),
    "fast": ("block", FAST | {"rate": 2}),
}
CASES = {
    "atlanta": {
        "plain": ("ring", {}),
        "narrow": ("ring", NARROW),
        "wide": ("ring", WIDE | {"odometry": True}),
        "dull": ("ring", DULL | {"rate": 30, "duration": 30}),
        "fast": ("ring", FAST | {"rate": 7.5}),
    },
    "manhattan": IN_BLOCK,
    "wall_floor": {
        "plain": ("course", {}),
        "narrow": ("course", NARROW),
        "wide": ("halls", WIDE | {"field_of_view": 55, "rate": 7}),
        "dull": ("course", DULL | {"rate": 20, "duration": 45}),
        "fast": ("halls", FAST | {"rate": 5}),
    },
    # The tour is through a room, which has no corridor to widen.
    "chessboard": {
        "plain": ("tour", {}),
        "narrow": ("tour", {"field_of_view": 90}),
        "wide": ("tour", {"field_of_view": 48}),
        "dull": ("tour", DULL | {"rate": 60, "duration": 20}),
        "fast": ("tour", FAST | {"rate": 15}),
    },
    "particle": IN_BLOCK,
}
SENSORS = {"atlanta": SMALL, "chessboard": SMALL}
TABLE = Table(
    [
        *("mode", "case", "world and seed", "tracked, %", "ATE, m", "odometry's, m", "loops"),
        *("false loops", "confidently wrong frames", "CPU ms a frame"),
    ],
    {
        "tracked, %": at_least(95),
        "ATE, m": at_most(part_of("odometry's, m")),
        "false loops": at_most(0),
        "confidently wrong frames": at_most(0),
    },
)


def confidently_wrong(run, truth):
    errors, sigmas = run.errors(truth, run.stamps[0])
    is_off = ((errors > WRONG) & (errors > SIGMAS * sigmas)).any(axis=1)
    return int((is_off & (run.states == TrackingState.GOOD)).sum())


def row(mode, name, seed):
    world, sensors = CASES[mode][name]
    case = Case(mode, world, SENSORS.get(mode, {}) | sensors, BOARD if mode == "chessboard" else {})
    simulation = Simulation(world, seed, SimSettings(**case.sensors))
    run, truth = Run.of(case, simulation.frames()), simulation.ground_truth
    result, has_odometry = run.result, simulation.settings.odometry
    error = compare(result.trajectory, truth) if run.poses else None
    return [
        *(f"`{mode}`", name, described(f"{world} {seed}", **sensors)),
        f"{100 * np.sum(result.states != TrackingState.COASTING) / result.frames:.0f}",
        f"{error.ate:.3f}" if error else "never starts",
        f"{compare(odometry_of(simulation), truth).ate:.3f}" if has_odometry else "",
        len(result.map.loops),
        false_loops(result.map, truth),
        confidently_wrong(run, truth) if run.poses else 0,
        f"{1e3 * result.cpu_seconds / result.frames:.1f}",
    ]


def parser():
    flags = new_parser(__doc__, first_seed=FIRST_SEED)
    flags.add_argument("--mode", choices=CASES, help="by default, all")
    flags.add_argument("--case", choices=IN_BLOCK, help="by default, all")
    return flags


def main():
    options = parser().parse_args()
    TABLE.print(
        row(mode, name, seed)
        for mode, cases in CASES.items()
        for seed, name in enumerate(cases, options.first_seed)
        if options.mode in (None, mode) and options.case in (None, name)
    )


if __name__ == "__main__":
    main()
