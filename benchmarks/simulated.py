"""Accuracy in simulated worlds, on seeds that no setting was tuned on."""

import argparse

import numpy as np

from measures import print_table, wall_direction_errors
from plumbline_slam import System, TrackingState
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.sim.simulation import SimSettings, Simulation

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
        ", ".join([f"{world} {seed}", *(f"`{key}={value}`" for key, value in settings.items())]),
        f"{np.linalg.norm(np.diff(truth.positions, axis=0), axis=1).sum():.0f}",
        f"{error.ate:.4f}",
        f"{compare(paper.trajectory, truth).ate:.3f}",
        f"{np.degrees(error.rotation.mean()):.2f}",
        f"{wall_direction_errors(result, truth, simulation.wall_angles).max():.2f}",
        len(result.map.loops),
        f"{(result.states != TrackingState.GOOD).sum()} of {len(truth)}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    first = parser.parse_args().first_seed
    errors = ["ATE, m", "paper's method, m", "rotation, °", "worst wall, °"]
    print_table(
        ["world and seed", "path, m", *errors, "loops", "weak frames"],
        (row(world, first + k, settings) for k, (world, settings) in enumerate(CASES)),
    )


if __name__ == "__main__":
    main()
