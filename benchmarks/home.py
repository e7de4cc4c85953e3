"""The manhattan mode: simulated homes on seeds that nothing was tuned on, and a real corridor."""

import sys
import time

import cv2
import numpy as np

import wheeled
from loops import false_loops
from plumbline_slam import System
from plumbline_slam.cli.outputs import summarise
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.sim.simulation import SimSettings, Simulation
from running import new_parser, new_pool, require
from tables import Table, at_most, figures

FIRST_SEED = 501
SEEDS = 5
VARIANTS = ("plain", "people", "dark", "blank", "askew", "wing")
ABLATIONS = ("vanishing_points", "bundle")
STRETCH = 100.0  # metres at each end of a run over which the cost is compared
LSD_STRIDE = 10  # LSD is timed on one in so many keyframes


def limit(flat, block):
    return lambda row: flat if row["world"].startswith("flat") else block


def ate_limit(row):
    return min(limit(0.15, 0.40)(row), *figures(row["odometry's ATE, m"]))


ERRORS = ["return error, m", "ATE, m", "scale-fitted ATE, m", "heading, °"]
ACCURACY = Table(
    ["world", *ERRORS, "odometry's ATE, m", "loops", "false loops"],
    {
        "return error, m": at_most(limit(0.08, 0.15)),
        "ATE, m": at_most(ate_limit),
        "heading, °": at_most(limit(0.5, None)),
        "false loops": at_most(0),
    },
)
METHODS = Table(["world", "method", *ERRORS])
COST_TARGETS = {
    "CPU ms a keyframe": at_most(17),
    "over LSD's": at_most(2),
    "last 100 m over first": at_most(1.25),
    "peak MB added": at_most(114),
}
COST = Table(["path, m", "keyframes", *COST_TARGETS], COST_TARGETS)
REAL = wheeled.corridor_table(1 / 3)


def accuracy(estimate, simulation):
    truth = simulation.ground_truth
    return [
        wheeled.return_error(estimate, truth, simulation.return_frame),
        compare(estimate, truth).ate,
        wheeled.scale_fitted_ate(estimate, truth),
        wheeled.heading_error(estimate, truth),
    ]


def lsd_seconds(image):
    grey, detector = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY), cv2.createLineSegmentDetector()
    start = time.process_time()
    detector.detect(grey)
    return time.process_time() - start


def one_run(world, variant, seed):
    simulation = Simulation(world, seed, SimSettings(variant=variant))
    methods = ("full", *ABLATIONS) if variant == "plain" else ("full",)
    systems = {method: System("manhattan", {"method": method}) for method in methods}
    simulation.frame(0)
    full, megabytes = systems["full"], summarise(System("manhattan").finish(), None)["peak_rss_mb"]
    seconds, is_keyframe, lsd, keyframe = [], [], [], -1
    for frame in simulation.frames():
        start = time.process_time()
        pose = full.feed(frame)
        seconds.append(time.process_time() - start)
        is_keyframe.append(pose.keyframe > keyframe)
        keyframe = pose.keyframe
        if is_keyframe[-1] and keyframe % LSD_STRIDE == 0:
            lsd.append(lsd_seconds(frame.image))
        for method in methods[1:]:
            systems[method].feed(frame)
    results = {method: system.finish() for method, system in systems.items()}
    result, truth = results["full"], simulation.ground_truth
    megabytes = summarise(result, None)["peak_rss_mb"] - megabytes

    path = np.cumsum(
        np.linalg.norm(np.gradient(simulation.world_from_base[:, :2, 3], axis=0), axis=1)
    )
    seconds, is_keyframe = np.array(seconds), np.array(is_keyframe)
    first, last = (
        seconds[part].sum() / is_keyframe[part].sum()
        for part in (path < STRETCH, path > path[-1] - STRETCH)
    )
    cost = result.cpu_seconds / is_keyframe.sum()
    return {
        "odometry": accuracy(wheeled.odometry_of(simulation), simulation),
        **{method: accuracy(each.trajectory, simulation) for method, each in results.items()},
        "loops": [len(result.map.loops), false_loops(result.map, truth)],
        "cost": [
            path[-1],
            is_keyframe.sum(),
            1e3 * cost,
            cost / np.mean(lsd),
            last / first,
            megabytes,
        ],
    }


def mean_and_worst(runs, key):
    values = np.array([run[key] for run in runs])
    return [
        f"{mean:.3f} ({worst:.2f})"
        for mean, worst in zip(values.mean(axis=0), values.max(axis=0), strict=True)
    ]


def simulated(first_seed, workers):
    cases = [("block", "plain"), *(("flat", variant) for variant in VARIANTS)]
    jobs = [
        (*case, first_seed + SEEDS * k + n) for k, case in enumerate(cases) for n in range(SEEDS)
    ]
    # A process for each run, so that its peak memory is its own.
    with new_pool(workers, maxtasksperchild=1) as pool:
        runs, waiting = [], [pool.apply_async(one_run, job) for job in jobs]
        for job, run in zip(jobs, waiting, strict=True):
            runs.append(run.get())
            rounded = {name: np.round(values, 3).tolist() for name, values in runs[-1].items()}
            print(f"{len(runs)} of {len(jobs)}:", *job, rounded, file=sys.stderr)
    named = {", ".join(case): runs[SEEDS * k :][:SEEDS] for k, case in enumerate(cases)}
    ACCURACY.print(
        [
            name,
            *mean_and_worst(of, "full"),
            f"{min(run['odometry'][1] for run in of):.2f}",
            *np.sum([run["loops"] for run in of], axis=0),
        ]
        for name, of in named.items()
    )
    METHODS.print(
        [name, method, *mean_and_worst(of, method)]
        for name, of in named.items()
        if name.endswith("plain")
        for method in ("odometry", *ABLATIONS, "full")
    )
    # Runs with ablations beside them hold those maps too.
    COST.print([mean_and_worst([run for run in runs if ABLATIONS[0] not in run], "cost")])


def parser():
    return new_parser(__doc__, data=True, first_seed=FIRST_SEED, pooled=True)


def main():
    options = parser().parse_args()
    require(options.data, [wheeled.CORRIDOR])
    REAL.print(wheeled.real_corridor(options.data, "manhattan", options.first_seed, SEEDS))
    simulated(options.first_seed, options.workers)


if __name__ == "__main__":
    main()
