"""The wall_floor mode and its pilot: seeds that nothing was tuned on, and a real corridor."""

import numpy as np

import flown
import wheeled
from loops import false_loops
from plumbline_slam import System, open_recording
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.sim.flight import Flight
from plumbline_slam.sim.simulation import SimSettings, Simulation
from running import fed, new_parser, new_pool, require
from tables import Table, at_least, at_most, described, part_of, where

FIRST_SEED = 701
RINGS, FLIGHTS = 5, 50
FOOT_TOLERANCE = 0.15  # metres
OTHER_WORLDS = (
    ("halls", {"field_of_view": 60.0, "image_noise": 5.0, "odometry_scale_error": 0.1}),
    ("halls", {"ranges": "none", "gloss": 0.0, "out_of_true": 1.0, "speed": 1.5}),
    ("course", {}),
    ("block", {"mount_height": 0.4, "mount_tilt": -5.0, "rate": 5.0}),
)


in_halls = where("world and seed", "halls")


def ate_limit(row):
    return in_halls(min(0.5, part_of("odometry's, m", 1 / 5)(row)))(row)


MAPS = Table(
    [
        *("world and seed", "ATE, m", "odometry's, m", "return error, m", "width error: median, %"),
        *("95th percentile, %", "both walls mapped, %", "loops", "false", "ms a frame"),
    ],
    {
        "ATE, m": at_most(ate_limit),
        "return error, m": at_most(in_halls(0.3)),
        "width error: median, %": at_most(in_halls(10)),
        "95th percentile, %": at_most(in_halls(10)),
        "false": at_most(0),
        "ms a frame": at_most(10),
    },
)
PILOTED = Table(
    [
        *("flights", "arrived untouched", "touched", "stopped short", "failed seeds"),
        *("least clearance: median, m", "worst, m", "mean seconds"),
    ],
    {"arrived untouched": at_least(48)},
)
REAL = Table(
    [
        *("features within 5 m", "at a wall's foot, %", "by raw depth, %", "median miss, m"),
        *("ATE, m", "odometry's, m"),
    ],
    {"at a wall's foot, %": at_least(80), "by raw depth, %": at_least(80)},
)


def mapped(frames):
    return fed(System("wall_floor"), frames)


def one_map(job):
    world, seed, settings = job
    simulation = Simulation(world, seed, SimSettings(**settings))
    result, truth = mapped(simulation.frames()), simulation.ground_truth
    own, true = flown.corridor_widths(result.map, simulation)
    errors, back = 100 * np.abs(own / true - 1), simulation.return_frame
    return [
        described(f"{world} {seed}", **settings),
        f"{compare(result.trajectory, truth).ate:.3f}",
        f"{compare(wheeled.odometry_of(simulation), truth).ate:.2f}",
        f"{wheeled.return_error(result.trajectory, truth, back):.3f}" if back else "",
        *(f"{value:.1f}" for value in np.nanquantile(errors, [0.5, 0.95])),
        f"{100 * np.isfinite(errors).mean():.0f}",
        len(result.map.loops),
        false_loops(result.map, truth),
        f"{1e3 * sum(result.stage_seconds.values()) / result.frames:.1f}",
    ]


def one_flight(seed):
    flight = Flight("course", seed)
    flown.piloted(flight)
    return flight.has_arrived, flight.clearance, flight.drone.time


def flights(pool, seeds):
    arrived, clearances, seconds = np.array(pool.map(one_flight, seeds, 1)).T
    is_good = (arrived > 0) & (clearances > 0)
    return [
        len(seeds),
        is_good.sum(),
        (clearances <= 0).sum(),
        (~is_good & (clearances > 0)).sum(),
        ", ".join(map(str, np.array(seeds)[~is_good])) or "none",
        f"{np.median(clearances):.2f}",
        f"{clearances.min():.3f}",
        f"{seconds[is_good].mean():.0f}",
    ]


def real_corridor(data):
    frames = list(open_recording(data / wheeled.CORRIDOR).frames())
    reference, warp = wheeled.depth_run(frames)
    misses, raw = (flown.feature_misses(frames, reference, each) for each in (warp, 0 * warp))
    short = flown.with_attitude_and_height(frames, reference)
    both = mapped(short).trajectory, wheeled.by_odometry(short, reference)
    return [
        len(misses),
        *(f"{100 * (each < FOOT_TOLERANCE).mean():.1f}" for each in (misses, raw)),
        f"{np.median(misses):.3f}",
        *(f"{compare(each, reference).ate:.3f}" for each in both),
    ]


def parser():
    return new_parser(__doc__, data=True, first_seed=FIRST_SEED, pooled=True)


def main():
    options = parser().parse_args()
    require(options.data, [wheeled.CORRIDOR])
    REAL.print([real_corridor(options.data)])
    worlds = enumerate([*[("halls", {})] * RINGS, *OTHER_WORLDS], options.first_seed)
    jobs = [(world, seed, settings) for seed, (world, settings) in worlds]
    first_flight = options.first_seed + len(jobs)
    with new_pool(options.workers) as pool:
        MAPS.print(pool.imap(one_map, jobs))
        PILOTED.print([flights(pool, range(first_flight, first_flight + FLIGHTS))])


if __name__ == "__main__":
    main()
