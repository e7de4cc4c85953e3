"""The particle mode on rendered corridors that nothing was tuned on, and on a real one."""

import sys
import time

import numpy as np

import wheeled
from loops import false_loops
from plumbline_slam import System
from plumbline_slam.geometry import se2
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.pipeline.history import PoseHistory
from plumbline_slam.sim.simulation import SimSettings, Simulation
from running import new_parser, new_pool, require
from tables import Table, at_most, part_of, share_of

FIRST_SEED = 901
RING_RUNS, CROWDED_RUNS, BENT_RUNS, REAL_RUNS = 50, 20, 10, 10
RETURN_LIMIT = 0.3  # metres
FREE = {"constraints.enabled": False}
VARIANTS = {"30": {}, "30, free": FREE, "200, free": {**FREE, "filter.particles": 200}}
COUNTS = (30, 60, 120, 240)
TIMED_SECONDS = 60.0
ENDS = 0.25  # the share at each end of a run over which the cost is compared
CROWDED = f"block, first {CROWDED_RUNS}"
COMPARISONS = (  # the runs, two filters, and the most that the first's ATE may be of the second's
    (CROWDED, "30", "200, free", 1.0),
    (CROWDED, "30, loops", "200, free, loops", 1.0),
    ("circle", "30", "30, free", 1.1),
    ("circle", "30, loops", "30, free, loops", 1.1),
    ("curve", "30", "30, free", 1.1),
    ("circle", "30, loops", "odometry", 0.5),
    ("curve", "30", "odometry", 0.5),
)


def in_ring(limit):
    return lambda row: limit if row["world"] == "block" and row["particles"] != "odometry" else None


BACK = f"back within {RETURN_LIMIT} m"
ACCURACY = Table(
    ["world", "particles", BACK, "return error, m", "ATE, m", "scale-fitted ATE, m", "loops"],
    {
        BACK: share_of(in_ring(48 / 50)),
        "ATE, m": at_most(in_ring(0.5)),
        "loops": at_most(0, figure=1),
    },
)
RATIOS = Table(
    ["world", "median ATE of", "over that of", "ratio", "target", "runs over the target"],
    {"ratio": at_most(part_of("target")), "runs over the target": at_most(0)},
)
COST = Table(
    ["CPU ms a frame", "last quarter over first"],
    {"CPU ms a frame": at_most(15), "last quarter over first": at_most(1.25)},
)
BY_PARTICLES = Table(["particles", *map(str, COUNTS)], {"30": at_most(15)})
REAL = wheeled.corridor_table(1 / 2)


def filter_alone(poses, system):
    """Every frame on the path that the particles shared, which no loop has touched."""
    # The map that is given out lacks the keyframes that repeat a view.
    arrays = system._runner.stages.mapping._mapping.snapshot().mode_arrays
    history = PoseHistory(bridges=False)
    for pose in poses:
        history.add(pose)
    places = np.array([se2.lifted(place) for place in arrays["node_place"].tolist()])
    return history.corrected(places @ arrays["ground_from_camera"])


def accuracy(estimate, simulation):
    truth, back = simulation.ground_truth, simulation.return_frame
    return [
        np.nan if back is None else wheeled.return_error(estimate, truth, back),
        compare(estimate, truth).ate,
        wheeled.scale_fitted_ate(estimate, truth),
    ]


def one_run(world, seed, variants):
    simulation = Simulation(world, seed)
    systems = {name: System("particle", VARIANTS[name]) for name in variants}
    poses, seconds = {name: [] for name in variants}, []
    for frame in simulation.frames():
        for name, system in systems.items():
            start = time.process_time()
            poses[name].append(system.feed(frame))
            seconds += [time.process_time() - start] * (name == variants[0])
    truth, end = simulation.ground_truth, round(ENDS * len(seconds))
    figures = {
        "odometry": [*accuracy(wheeled.odometry_of(simulation), simulation), 0, 0],
        "cost": [1e3 * np.mean(seconds), sum(seconds[-end:]) / sum(seconds[:end])],
    }
    for name, system in systems.items():
        result = system.finish()
        loops = len(result.map.loops), false_loops(result.map, truth)
        figures[name] = [*accuracy(filter_alone(poses[name], system), simulation), 0, 0]
        figures[f"{name}, loops"] = [*accuracy(result.trajectory, simulation), *loops]
    print(world, seed, {k: np.round(v, 2).tolist() for k, v in figures.items()}, file=sys.stderr)
    return figures


def rows_for(label, runs):
    for name in (name for name in runs[0] if name != "cost"):
        back, ate, fitted, loops, false = np.array([run[name] for run in runs]).T
        returns = f"{(back < RETURN_LIMIT).sum()} of {len(runs)}", f"{np.median(back):.2f}"
        errors = f"{np.median(ate):.3f} ({ate.max():.2f})", f"{np.median(fitted):.3f}"
        counts = f"{loops.sum():.0f} ({false.sum():.0f})" if loops.any() else ""
        yield [label, name, *(("", "") if np.isnan(back[0]) else returns), *errors, counts]


def comparison(label, runs, own, other, target):
    """Single runs are held to the target only against the odometry, whose errors they share."""
    ours, theirs = np.array([[run[own][1], run[other][1]] for run in runs]).T
    over = f"{(ours > target * theirs).sum()} of {len(runs)}" if other == "odometry" else ""
    return [label, own, other, f"{np.median(ours) / np.median(theirs):.2f}", target, over]


def rendered(first_seed, workers):
    rings = [("30", "200, free")] * CROWDED_RUNS + [("30",)] * (RING_RUNS - CROWDED_RUNS)
    jobs = [("block", variants) for variants in rings]
    jobs += [(world, ("30", "30, free")) for world in ("circle", "curve") for _ in range(BENT_RUNS)]
    with new_pool(workers) as pool:
        seeded = [(world, first_seed + k, names) for k, (world, names) in enumerate(jobs)]
        runs = pool.starmap(one_run, seeded, chunksize=1)
    groups = {
        "block": [{k: run[k] for k in runs[RING_RUNS - 1]} for run in runs[:RING_RUNS]],
        CROWDED: runs[:CROWDED_RUNS],
        "circle": runs[RING_RUNS:-BENT_RUNS],
        "curve": runs[-BENT_RUNS:],
    }
    ACCURACY.print(row for label, group in groups.items() for row in rows_for(label, group))
    RATIOS.print(comparison(label, groups[label], *rest) for label, *rest in COMPARISONS)
    COST.print([np.median([run["cost"] for run in runs[:RING_RUNS]], axis=0).round(2)])


def by_particles(seed):
    frames = list(Simulation("block", seed, SimSettings(duration=TIMED_SECONDS)).frames())
    costs = []
    for count in (COUNTS[0], *COUNTS):  # The first run loads the kernels.
        system = System("particle", {"filter.particles": count})
        for frame in frames:
            system.feed(frame)
        costs.append(f"{1e3 * system.finish().cpu_seconds / len(frames):.1f}")
    BY_PARTICLES.print([["CPU ms a frame", *costs[1:]]])


def parser():
    return new_parser(__doc__, data=True, first_seed=FIRST_SEED, pooled=True)


def main():
    options = parser().parse_args()
    require(options.data, [wheeled.CORRIDOR])
    by_particles(options.first_seed)
    REAL.print(wheeled.real_corridor(options.data, "particle", options.first_seed, REAL_RUNS))
    rendered(options.first_seed, options.workers)


if __name__ == "__main__":
    main()
