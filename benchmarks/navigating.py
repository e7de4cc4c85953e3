"""A simulated wheeled robot maps a flat with the `slam` node, and is then driven to ten goals."""

import math
import tempfile

from rig.processes import Processes, stay_local
from running import new_parser, positive
from tables import Table, at_most, share_of

FIRST_SEED, SEEDS, GOALS = 2001, 3, 10
ARRIVAL = 0.15  # metres
KEPT_BACK = 0.55  # metres: the camera's least range, its lead on the base, and the goal tolerance

TRIPS = Table(
    [
        *("run", "seed", "arrivals", "worst miss, m", "worst pose error, m", "least clearance, m"),
        *("touched", "held, s", "to stop, s", "to stop, m"),
    ],
    {
        "arrivals": share_of(1),
        "worst miss, m": at_most(ARRIVAL),
        "touched": at_most(0),
        "to stop, s": at_most(2),
    },
)


def row(name, seed, outcome):
    return [
        name,
        seed,
        f"{sum(miss < ARRIVAL for miss in outcome.misses)} of {GOALS}",
        f"{max(outcome.misses, default=math.nan):.3f}",
        f"{outcome.pose_error:.3f}",
        f"{outcome.clearance:.3f}",
        int(outcome.clearance <= 0),
        f"{outcome.held:.1f}",
        *(f"{each:.2f}" for each in outcome.stop),
    ]


def rows(seed, has_wheel_odometry):
    # Imported late, so that the publisher can read this script's table where there is no ROS.
    from rig.closed_loop import ClosedLoop
    from rig.observer import Observer

    with (
        tempfile.TemporaryDirectory() as folder,
        Processes(folder) as processes,
        Observer() as observer,
    ):
        loop = ClosedLoop(observer, processes, seed, has_wheel_odometry)
        goals = loop.errands.goals(GOALS)
        loop.start_node()
        loop.map_the_flat()
        if has_wheel_odometry:
            loop.switch_to_localising()
            yield row("switched", seed, loop.drive_to(goals))
        loop.restart_elsewhere()
        yield row("restarted" if has_wheel_odometry else "no wheels", seed, loop.drive_to(goals))
        if not has_wheel_odometry:
            loop.restart_elsewhere()
            yield row("kept back", seed, loop.drive_to(loop.errands.goals(GOALS, KEPT_BACK)))


def parser():
    flags = new_parser(__doc__, first_seed=FIRST_SEED)
    flags.add_argument("--seeds", type=positive, default=SEEDS)
    return flags


def main():
    options = parser().parse_args()
    stay_local()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    TRIPS.print(each for seed in seeds for wheels in (False, True) for each in rows(seed, wheels))


if __name__ == "__main__":
    main()
