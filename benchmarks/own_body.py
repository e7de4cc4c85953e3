"""Every mode with a part of the robot in view: a deck in the bottom 15% of the image, or a mast.

Each cell is the mean ATE over the seeds. The body is not looked for (`find_body` is off),
is found, or is given as a mask. The second table has how much is masked where there is no body.
"""

import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from bodies import BODIES
from faults import CASES
from plumbline_slam import System, open_recording
from plumbline_slam.frontend.image.cell_change import CellImage
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.pipeline.masking import BodyMask, load_body_kernels
from revisits import simulated
from running import fed, new_parser, positive
from tables import Table, at_most

FIRST_SEED = 1701
MODES = ("atlanta", "manhattan", "particle", "wall_floor", "chessboard")
ERRORS = Table(["mode", "body", "clean, m", "not looked for, m", "found, m", "given, m"])
FALSE = Table(
    ["without a body", "frames", "frames with a mask", "CPU, ms a frame"],
    {"frames with a mask": at_most(0), "CPU, ms a frame": at_most(0.3)},
)


def masks_of(frames, body=None):
    """What a structure stage would be given."""
    body = body or BodyMask()
    return [body.masked(frame, partial(CellImage.of, frame)).mask for frame in frames]


def errors(case, seed, bodies):
    """For each body, the four ATEs of its row."""
    visit = simulated(case.world, seed, **case.sensors)
    frames = list(visit.frames())

    def ate(shown, finds=True):
        system = System(case.mode, case.settings | {"structure.find_body": finds})
        return compare(fed(system, shown).trajectory, visit.truth).ate

    clean = ate(frames)
    for body in bodies:
        painted, mask = list(map(body.painted, frames)), body.mask(frames[0])
        given = [replace(frame, mask=mask) for frame in painted]
        yield clean, ate(painted, finds=False), ate(painted), ate(given)


def error_rows(modes, names, seeds):
    for mode in modes:
        runs = [list(errors(CASES[mode], seed, map(BODIES.get, names))) for seed in seeds]
        for name, means in zip(names, np.mean(runs, axis=0), strict=True):
            yield [f"`{mode}`", name, *(f"{each:.3f}" for each in means)]


def false_row(name, frames):
    body, count, masked, seconds = BodyMask(), 0, 0, 0.0
    for count, frame in enumerate(frames, 1):
        if count == 1:
            load_body_kernels(frame)
        start = time.process_time()
        masked += masks_of([frame], body)[0] is not None
        seconds += time.process_time() - start
    return [name, count, masked, f"{1000 * seconds / count:.2f}"]


def false_rows(modes, seed, recordings):
    for path in recordings:
        yield false_row(f"`{path.name}`", open_recording(path).frames())
    for case in map(CASES.get, modes):
        yield false_row(f"`{case.world}`", simulated(case.world, seed, **case.sensors).frames())


def parser():
    flags = new_parser(__doc__, first_seed=FIRST_SEED)
    flags.add_argument("recordings", nargs="*", type=Path, help="real ones, with no body in view")
    flags.add_argument("--modes", nargs="+", choices=MODES, default=list(MODES))
    flags.add_argument("--bodies", nargs="+", choices=BODIES, default=list(BODIES))
    flags.add_argument("--seeds", type=positive, default=2, help="how many")
    return flags


def main():
    options = parser().parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    ERRORS.print(error_rows(options.modes, options.bodies, seeds))
    FALSE.print(false_rows(options.modes, options.first_seed, options.recordings))


if __name__ == "__main__":
    main()
