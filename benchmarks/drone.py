"""The wall_floor mode and its pilot: seeds that nothing was tuned on, and a real corridor."""

import multiprocessing

import numpy as np

import flown
import wheeled
from measures import print_table
from plumbline_slam import System, open_recording
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.sim.flight import Flight
from plumbline_slam.sim.simulation import SimSettings, Simulation
from pooling import pooled_options

FIRST_SEED = 701
RINGS, FLIGHTS = 5, 50
FOOT_TOLERANCE = 0.15  # metres
OTHER_WORLDS = (
    ("halls", {"field_of_view": 60.0, "image_noise": 5.0, "odometry_scale_error": 0.1}),
    ("halls", {"ranges": "none", "gloss": 0.0, "out_of_true": 1.0, "speed": 1.5}),
    ("course", {}),
    ("block", {"mount_height": 0.4, "mount_tilt": -5.0, "rate": 5.0}),
)
HEADER = [
    "ATE, m",
    "odometry's, m",
    "return error, m",
    "width error: median, %",
    "95th percentile, %",
    "both walls mapped, %",
    "loops",
    "false",
    "ms a frame",
]


def mapped(frames):
    system = System("wall_floor")
    for frame in frames:
        system.feed(frame)
    return system.finish()


def one_map(job):
    world, seed, settings = job
    simulation = Simulation(world, seed, SimSettings(**settings))
    result, truth = mapped(simulation.frames()), simulation.ground_truth
    odometry = type(truth)(truth.stamps, simulation.odom_from_base @ simulation.base_from_camera)
    own, true = flown.corridor_widths(result.map, simulation)
    errors, back = 100 * np.abs(own / true - 1), simulation.return_frame
    return [
        ", ".join([f"{world} {seed}", *(f"`{key}={value}`" for key, value in settings.items())]),
        f"{compare(result.trajectory, truth).ate:.3f}",
        f"{compare(odometry, truth).ate:.2f}",
        f"{wheeled.return_error(result.trajectory, truth, back):.3f}" if back else "",
        *(f"{value:.1f}" for value in np.nanquantile(errors, [0.5, 0.95])),
        f"{100 * np.isfinite(errors).mean():.0f}",
        len(result.map.loops),
        wheeled.false_loops(result.map, truth),
        f"{1e3 * sum(result.stage_seconds.values()) / result.frames:.1f}",
    ]


def one_flight(seed):
    flight = Flight("course", seed)
    flown.piloted(flight)
    return flight.has_arrived, flight.clearance, flight.drone.time


def flights(pool, seeds):
    arrived, clearances, seconds = np.array(pool.map(one_flight, seeds, 1)).T
    is_good = (arrived > 0) & (clearances > 0)
    header = ["flights", "arrived untouched", "touched", "stopped short", "failed seeds"]
    row = [len(seeds), is_good.sum(), (clearances <= 0).sum(), (~is_good & (clearances > 0)).sum()]
    print_table(
        [*header, "least clearance: median, m", "worst, m", "mean seconds"],
        [
            [
                *row,
                ", ".join(map(str, np.array(seeds)[~is_good])) or "none",
                f"{np.median(clearances):.2f}",
                f"{clearances.min():.2f}",
                f"{seconds[is_good].mean():.0f}",
            ]
        ],
    )


def real_corridor(data):
    frames = list(open_recording(data / "icsl_corridor").frames())
    reference, warp = wheeled.depth_run(frames)
    misses, raw = (flown.feature_misses(frames, reference, each) for each in (warp, 0 * warp))
    short = flown.with_attitude_and_height(frames, reference)
    both = mapped(short).trajectory, wheeled.by_odometry(short, reference)
    print_table(
        [
            "features within 5 m",
            "at a wall's foot, %",
            "by raw depth, %",
            "median miss, m",
            "ATE, m",
            "odometry's, m",
        ],
        [
            [
                len(misses),
                *(f"{100 * (each < FOOT_TOLERANCE).mean():.1f}" for each in (misses, raw)),
                f"{np.median(misses):.3f}",
                *(f"{compare(each, reference).ate:.3f}" for each in both),
            ]
        ],
    )


def main():
    options = pooled_options(__doc__, FIRST_SEED)
    real_corridor(options.data)
    worlds = enumerate([*[("halls", {})] * RINGS, *OTHER_WORLDS], options.first_seed)
    jobs = [(world, seed, settings) for seed, (world, settings) in worlds]
    with multiprocessing.get_context("spawn").Pool(options.workers) as pool:
        print_table(["world and seed", *HEADER], pool.imap(one_map, jobs))
        flights(pool, range(jobs[-1][1] + 1, jobs[-1][1] + 1 + FLIGHTS))


if __name__ == "__main__":
    main()
