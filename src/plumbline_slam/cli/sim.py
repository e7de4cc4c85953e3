"""`plumbline sim`."""

import argparse

from plumbline_slam.cli.console import announcing_compilation, with_progress
from plumbline_slam.cli.overrides import typed_values
from plumbline_slam.core.settings import checked
from plumbline_slam.io.bag.writer import write_bag
from plumbline_slam.io.folder.writer import write_folder
from plumbline_slam.sim.simulation import SimSettings, Simulation


def execute(options: argparse.Namespace) -> int:
    settings = checked(SimSettings, *typed_values(options))
    with announcing_compilation():
        simulation = Simulation(options.world, options.seed, settings)
        frames = with_progress(simulation.frames(), len(simulation))
        truth = simulation.ground_truth
        if options.format == "tum":
            write_folder(options.out, frames, truth)
        else:
            write_bag(options.out, frames, truth, compressed=options.format == "bag")
    print(f"Wrote {len(simulation)} frames to {options.out}")
    return 0
