"""Accuracy in simulated worlds, on seeds that no setting was tuned on."""

import numpy as np

from measures import wall_direction_errors
from plumbline_slam import System, TrackingState
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.sim.simulation import SimSettings, Simulation
from running import new_parser
from tables import Table, at_least, at_most, described, where

FIRST_SEED = 201
CASES = [
    ("ring", {}),
    ("ring", {}),
    ("ring", {}),
    ("ring", {"depth_noise": 0.004, "image_noise": 5, "field_of_view": 85, "distortion": 0.1}),
    ("ring", {"out_of_true": 1, "speed": 2}),
    ("room", {}),
    ("clutter", {}),
    ("corridor", {}),
    ("corridor", {"odometry": True}),
]


in_ring = where("world and seed", "ring")


def wall_limit(row):
    """Walls that are out of true have no one direction to find."""
    return None if "out_of_true" in row["world and seed"] else in_ring(0.5)(row)


TABLE = Table(
    [
        *("world and seed", "path, m", "ATE, m", "paper's method, m", "rotation, °"),
        *("worst wall, °", "loops", "weak frames"),
    ],
    {
        "ATE, m": at_most(in_ring(0.05)),
        "rotation, °": at_most(in_ring(0.3)),
        "worst wall, °": at_most(wall_limit),
        "loops": at_least(in_ring(1)),
    },
)


def row(world, seed, settings):
    simulation = Simulation(world, seed, SimSettings(**settings))
    systems = System(), System(settings={"method": "paper"})
    for frame in simulation.frames():
        for system in systems:
            system.feed(frame)
    result, paper = (system.finish() for system in systems)
    truth = simulation.ground_truth
    error = compare(result.trajectory, truth)
    return [
        described(f"{world} {seed}", **settings),
        f"{np.linalg.norm(np.diff(truth.positions, axis=0), axis=1).sum():.0f}",
        f"{error.ate:.4f}",
        f"{compare(paper.trajectory, truth).ate:.3f}",
        f"{np.degrees(error.rotation.mean()):.2f}",
        f"{wall_direction_errors(result, truth, simulation.wall_angles).max():.2f}",
        len(result.map.loops),
        f"{(result.states != TrackingState.GOOD).sum()} of {len(truth)}",
    ]


def parser():
    return new_parser(__doc__, first_seed=FIRST_SEED)


def main():
    cases = enumerate(CASES, parser().parse_args().first_seed)
    TABLE.print(row(world, seed, settings) for seed, (world, settings) in cases)


if __name__ == "__main__":
    main()
