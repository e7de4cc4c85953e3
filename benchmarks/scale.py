"""Time and memory as the map grows: the simulated `building`, the same ground again, and a rest."""

import argparse
import gc
import itertools
import sys
import time
import types
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.ndimage import distance_transform_edt

from plumbline_slam import System
from plumbline_slam.geometry import se2
from plumbline_slam.geometry.trajectory import NS_PER_SECOND, compare
from plumbline_slam.pipeline.stages import STAGE_NAMES
from plumbline_slam.sim.simulation import WORLDS, SimSettings, Simulation
from plumbline_slam.sim.worlds import building
from tables import Table, at_most

SEED = 1751
LENGTHS = {"manhattan": 2000.0, "atlanta": 400.0}
SENSORS = {
    "manhattan": {},
    "atlanta": {
        "depth": True,
        "mount_height": 1.2,
        "mount_tilt": -12.0,
        "rate": 10.0,
        "speed": 2.0,
        "ranges": "none",
    },
}
PARTS = 10
SWATH, AREA_CELL = 1.0, 0.1  # metres: the floor so near the path counts as mapped
STILL_RATE = 1.0  # frames a second while the robot stands
STILL_RENDERS = 30
STILL_JITTER = np.array([0.001, 0.001, np.radians(0.05)])  # of x, y and heading, in each frame
STILL_DRIFT = np.radians(30.0) / 3600  # of the heading in a second, as from a gyroscope
SETTLING = 10.0  # seconds at rest before the count begins
RATIO = "last over first"
GROWTH = Table(
    [
        *("tenth", "path, m", *(name.replace("_", " ") for name in STAGE_NAMES)),
        *("all, CPU ms a frame", "area, m²", "keyframes", "landmarks", "MB held", "kB a m²"),
    ],
    dict.fromkeys(
        ("all, CPU ms a frame", "kB a m²"),
        at_most(lambda row: 1.25 if row["tenth"] == RATIO else None),
    ),
)
ADDITIONS = Table(
    ["then", "keyframes added", "landmarks added", "kB added", "CPU ms a frame"],
    dict.fromkeys(
        ("keyframes added", "landmarks added"),
        at_most(lambda row: 0 if row["then"].startswith("standing") else None),
    ),
)
ACCURACY = Table(
    ["path, m", "frames", "ATE, m", "online ATE, m", "loops", "final optimisation, CPU s"]
)
_SHARED = (type, types.ModuleType, types.FunctionType, types.BuiltinFunctionType)


def bytes_held(root):
    """Of all that can be reached from an object, with the spare room of its arrays."""
    seen, waiting, total = set(), [root], 0
    while waiting:
        item = waiting.pop()
        if id(item) in seen or isinstance(item, _SHARED):
            continue
        seen.add(id(item))
        total += sys.getsizeof(item)
        if not isinstance(item, np.ndarray):
            waiting += gc.get_referents(item)
        elif isinstance(item.base, np.ndarray):
            waiting.append(item.base)
        elif item.base is not None:
            total += item.nbytes
    return total


def area_mapped(positions):
    cells = ((positions - positions.min(axis=0) + SWATH) / AREA_CELL).astype(int)
    is_apart = np.ones(cells.max(axis=0) + round(SWATH / AREA_CELL), bool)
    is_apart[tuple(cells.T)] = False
    return (distance_transform_edt(is_apart) * AREA_CELL < SWATH).sum() * AREA_CELL**2


class Run:
    """A system whose stages are timed and weighed."""

    def __init__(self, mode):
        self.system = System(mode)
        self._stages = self.system._runner.stages
        self._seconds = np.zeros(len(STAGE_NAMES))
        for number, name in enumerate(STAGE_NAMES):
            stage = getattr(self._stages, name)
            stage.handle = self._timed(stage.handle, number)

    def _timed(self, handle, number):
        def timed(message):
            start = time.thread_time()
            answers = handle(message)
            self._seconds[number] += time.thread_time() - start
            return answers

        return timed

    def feed(self, frames):
        """Each stage's CPU milliseconds a frame."""
        self._seconds[:], count = 0.0, 0
        for frame in frames:
            self.system.feed(frame)
            count += 1
        return 1e3 * self._seconds / count

    def size(self):
        """The keyframes and landmarks that mapping holds, and the megabytes of all four stages."""
        megabytes = bytes_held(self._stages) / 1e6
        held = self._stages.mapping.snapshot(is_brief=True)
        return np.array([len(held.keyframes), held.landmark_count, megabytes])


def simulate(options):
    length = options.length or LENGTHS[options.mode]
    build = partial(building.build, length=length, repeats=options.repeats)
    WORLDS["building"] = WORLDS["building"]._replace(build=build)
    chosen = dict(setting.split("=", 1) for setting in options.set)
    return Simulation("building", options.seed, SimSettings(**SENSORS[options.mode] | chosen))


def at_rest(simulation, seconds):
    """Frames at the last pose, with noisy images and odometry."""
    last, rng = simulation.frame(-1), np.random.default_rng(simulation.seed)
    renders = [
        simulation.render(simulation.ground_truth.poses[-1], len(simulation) + k)
        for k in range(STILL_RENDERS)
    ]
    times = np.arange(1, round(seconds * STILL_RATE) + 1) / STILL_RATE
    for elapsed, render in zip(times, itertools.cycle(renders)):
        stamp = last.stamp + round(elapsed * NS_PER_SECOND)
        frame = replace(last, stamp=stamp, image=render.image, depth=render.depth)
        if last.ranges is not None:
            stamps = np.full_like(last.ranges.stamps, stamp)
            frame = replace(frame, ranges=replace(last.ranges, stamps=stamps))
        if last.odom_from_base is not None:
            error = rng.normal((0.0, 0.0, STILL_DRIFT * elapsed), STILL_JITTER)
            frame = replace(frame, odom_from_base=last.odom_from_base @ se2.lifted(error))
        yield frame


def print_growth(run, simulation, stop, path):
    rows = []
    for number, part in enumerate(np.array_split(np.arange(stop), PARTS), 1):
        costs = run.feed(map(simulation.frame, part))
        keyframes, landmarks, megabytes = run.size()
        area = area_mapped(simulation.world_from_base[: part[-1], :2, 3])
        memory = area, keyframes, landmarks, megabytes, 1e3 * megabytes / area
        rows.append([path[part[-1]], *costs, costs.sum(), *memory])
        print(f"{number} of {PARTS}:", np.round(rows[-1], 2).tolist(), file=sys.stderr)
    digits = 0, 3, 3, 3, 3, 3, 0, 0, 0, 1, 1
    cells = [[number, *map("{:.{}f}".format, row, digits)] for number, row in enumerate(rows, 1)]
    cells.append([RATIO, *(f"{ratio:.2f}" for ratio in np.divide(rows[-1], rows[0]))])
    GROWTH.print(cells)


def added_by(name, run, frames):
    before, cost = run.size(), run.feed(frames).sum()
    keyframes, landmarks, megabytes = run.size() - before
    return [name, f"{keyframes:.0f}", f"{landmarks:.0f}", f"{1e3 * megabytes:.1f}", f"{cost:.3f}"]


def print_additions(run, simulation, ends, path, minutes):
    rows = [
        added_by(
            f"the same {path[stop - 1] - path[start]:.0f} m again",
            run,
            map(simulation.frame, range(start, stop)),
        )
        for start, stop in itertools.pairwise(ends)
    ]
    if minutes:
        frames = at_rest(simulation, SETTLING + 60 * minutes)
        run.feed(itertools.islice(frames, round(SETTLING * STILL_RATE)))
        rows.append(added_by(f"standing still for {minutes:g} min", run, frames))
    ADDITIONS.print(rows)


def print_accuracy(run, simulation, path):
    start, truth = time.process_time(), simulation.ground_truth
    result = run.system.finish()
    seconds = time.process_time() - start
    errors = [f"{compare(each, truth).ate:.3f}" for each in (result.trajectory, result.online)]
    ACCURACY.print(
        [[f"{path[-1]:.0f}", len(truth), *errors, len(result.map.loops), f"{seconds:.1f}"]],
    )


def measure(simulation, options):
    run, settings = Run(options.mode), simulation.settings
    steps = np.linalg.norm(np.diff(simulation.world_from_base[:, :2, 3], axis=0), axis=1)
    path = np.concatenate([[0.0], np.cumsum(steps)])
    starts = [
        start / settings.speed * settings.rate for start, _ in simulation.world.hard_intervals
    ]
    ends = [*map(round, starts), len(simulation)]
    print_growth(run, simulation, ends[0], path)
    print_additions(run, simulation, ends, path, options.still)
    print_accuracy(run, simulation, path)


def parser():
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("--mode", choices=LENGTHS, required=True)
    flags.add_argument("--length", type=float, help="metres of the route; by default the mode's")
    flags.add_argument("--seed", type=int, default=SEED)
    flags.add_argument("--repeats", type=int, default=2, help="of the last two rooms, afterwards")
    flags.add_argument("--still", type=float, default=60.0, help="minutes at rest, at the end")
    flags.add_argument("--set", action="append", default=[], help="a KEY=VALUE of the simulator")
    return flags


def main():
    options = parser().parse_args()
    measure(simulate(options), options)


if __name__ == "__main__":
    main()
