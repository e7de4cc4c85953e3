"""The particle mode on rendered corridors that nothing was tuned on, and on a real one."""

import multiprocessing
import sys
import time
from dataclasses import replace

import numpy as np

import wheeled
from measures import print_table
from plumbline_slam import System
from plumbline_slam.geometry import se2
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.pipeline.history import PoseHistory
from plumbline_slam.sim.simulation import SimSettings, Simulation
from pooling import pooled_options

FIRST_SEED = 901
RING_RUNS, CROWDED_RUNS, BENT_RUNS, REAL_RUNS = 50, 20, 10, 10
RETURN_LIMIT = 0.3  # metres
FREE = {"constraints.enabled": False}
VARIANTS = {"30": {}, "30, free": FREE, "200, free": {**FREE, "filter.particles": 200}}
COUNTS = (30, 60, 120, 240)
TIMED_SECONDS = 60.0
ENDS = 0.25  # the share at each end of a run over which the cost is compared


def filter_alone(poses, system):
    """Every frame on the path that the particles shared, which no loop has touched."""
    # The map that is given out lacks the keyframes that repeat a view.
    arrays = system._runner.stages.mapping.snapshot().mode_arrays
    history = PoseHistory(bridges=False)
    for pose in poses:
        history.add(pose)
    places = np.array([se2.lifted(place) for place in arrays["node_place"].tolist()])
    return history.corrected(places @ arrays["ground_from_camera"])


def false_loops(slam_map, truth):
    cameras = compare(slam_map.keyframes, truth).truth.poses
    places = np.column_stack([cameras[:, :2, 3], np.arctan2(cameras[:, 1, 2], cameras[:, 0, 2])])
    misses = se2.betweens(*places[slam_map.loops.T]) - slam_map.mode_arrays["loop_step"]
    return int((np.hypot(*misses[:, :2].T) > wheeled.FALSE_LOOP).sum())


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
    odometry = replace(truth, poses=simulation.odom_from_base @ simulation.base_from_camera)
    figures = {
        "odometry": [*accuracy(odometry, simulation), 0, 0],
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


def rendered(first_seed, workers):
    rings = [("30", "200, free")] * CROWDED_RUNS + [("30",)] * (RING_RUNS - CROWDED_RUNS)
    jobs = [("block", variants) for variants in rings]
    jobs += [(world, ("30", "30, free")) for world in ("circle", "curve") for _ in range(BENT_RUNS)]
    with multiprocessing.get_context("spawn").Pool(workers) as pool:
        seeded = [(world, first_seed + k, names) for k, (world, names) in enumerate(jobs)]
        runs = pool.starmap(one_run, seeded, chunksize=1)
    rows = [
        *rows_for("block", [{k: run[k] for k in runs[RING_RUNS - 1]} for run in runs[:RING_RUNS]]),
        *rows_for(f"block, first {CROWDED_RUNS}", runs[:CROWDED_RUNS]),
        *rows_for("circle", runs[RING_RUNS:-BENT_RUNS]),
        *rows_for("curve", runs[-BENT_RUNS:]),
    ]
    errors = ["return error, m", "ATE, m", "scale-fitted ATE, m"]
    print_table(["world", "particles", f"back within {RETURN_LIMIT} m", *errors, "loops"], rows)
    cost = np.median([run["cost"] for run in runs[:RING_RUNS]], axis=0)
    print_table(["CPU ms a frame", "last quarter over first"], [cost.round(2)])


def by_particles(seed):
    frames = list(Simulation("block", seed, SimSettings(duration=TIMED_SECONDS)).frames())
    costs = []
    for count in (COUNTS[0], *COUNTS):  # The first run loads the kernels.
        system = System("particle", {"filter.particles": count})
        for frame in frames:
            system.feed(frame)
        costs.append(f"{1e3 * system.finish().cpu_seconds / len(frames):.1f}")
    print_table(["particles", *map(str, COUNTS)], [["CPU ms a frame", *costs[1:]]])


def main():
    options = pooled_options(__doc__, FIRST_SEED)
    by_particles(options.first_seed)
    wheeled.real_corridor(options.data, "particle", options.first_seed, REAL_RUNS)
    rendered(options.first_seed, options.workers)


if __name__ == "__main__":
    main()
