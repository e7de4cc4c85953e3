"""Maps that last, in every mode: localising, kidnapping, joining runs, growth, and the map's file.

A later visit takes another path, with other noise and 30% less light. revisits.py says how errors
are measured.
"""

import argparse
import sys
import tempfile
import time
import zipfile
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

import revisits
import surveys
from measures import print_table
from plumbline_slam import InputError, System, load_map, save_map
from plumbline_slam.arrays import joined
from plumbline_slam.geometry.trajectory import NS_PER_SECOND, compare
from plumbline_slam.maps.runs import runs_of
from plumbline_slam.sim.simulation import WORLDS
from revisits import Known
from toured import BOARD

FIRST_SEED = 1101
MODE_WORLDS = {
    "atlanta": ("room", "ring", "flat"),
    "manhattan": ("flat", "block"),
    "wall_floor": ("halls", "course"),
    "chessboard": ("tour",),
    "particle": ("flat", "block", "circle"),
}
MODE_RECORDINGS = {
    "atlanta": ("icl_lr_kt2", "tum_fr1_rpy", "icsl_corridor"),
    "manhattan": ("icsl_corridor",),
    "wall_floor": ("icsl_corridor",),
    "chessboard": ("icl_lr_kt2", "tum_fr1_rpy"),
    "particle": ("icsl_corridor",),
}
LAPS = {  # the world in which growth is measured, and how it is seen
    "atlanta": ("surveyed_flat", surveys.RGBD),
    "manhattan": ("surveyed_flat", {}),
    "wall_floor": ("halls", {"rate": 5}),
    "chessboard": ("tour", {"rate": 12}),
    "particle": ("surveyed_flat", {}),
}
CLOSED_WORLDS = ("room", "tour")  # so short that a trial may go on into a second lap
OTHER_BUILDING = 500  # is added to the seed
STARTS_PER_JUMP = 4
OVERLAP = (0.4, 0.6)  # the shares of the way between which both runs go
DAY = 86_400 * NS_PER_SECOND
TIMINGS = 3


@dataclass
class Case:
    """One mode in one simulated building. Each method gives the rows of a table."""

    mode: str
    world: str
    seed: int
    options: argparse.Namespace

    @property
    def settings(self):
        return BOARD if self.mode == "chessboard" else {}

    @property
    def sensors(self):
        return {"depth": self.mode == "atlanta"}

    def visit(self, number, keeps=False, seed_shift=0):
        seed, duration = self.seed + seed_shift, self.options.duration
        visit = revisits.simulated(
            self.world, seed, number, keeps, duration=duration, **self.sensors
        )
        return revisits.delayed(visit, number * DAY)

    def run(self, visit, stored=None):
        return revisits.run(System(self.mode, self.settings, map=stored), visit)

    @cached_property
    def first(self):
        return self.run(self.visit(0))

    @cached_property
    def known(self):
        return Known(self.first.map, self.visit(0).truth, self.settings)

    @cached_property
    def second(self):
        visit = self.visit(1, keeps=True)
        is_closed = self.world in CLOSED_WORLDS and self.options.duration is None
        return revisits.spliced(visit, visit) if is_closed else visit

    def localising(self):
        tried = revisits.trials(self.known, self.second, self.options.starts, self.seed)
        yield judged_row(tried, self.known.goal)

    def elsewhere(self):
        other = self.visit(1, keeps=True, seed_shift=OTHER_BUILDING)
        fixes = revisits.false_fixes(self.known, other, self.options.starts, self.seed)
        yield {"starts": len(fixes), "with a fix": sum(fixes)}

    def kidnapping(self):
        count = max(self.options.starts // STARTS_PER_JUMP, 1)
        made = revisits.kidnappings(self.known, self.second, count, self.seed)
        yield revisits.kidnapping_summary(made)

    def joining(self):
        """Both runs' frames have one alignment with the truth, so a bad join shows."""
        first, second = self.visit(0), self.visit(1)
        (early, late), (own_early, own_late) = (
            [round(share * len(visit)) for share in OVERLAP] for visit in (first, second)
        )
        parts = {
            "a mapped place": (first[:late], second[own_early:]),
            "a new place": (first[early:], second[:own_late]),
        }
        if self.mode == "chessboard":
            parts = {"the board": (first[:late], second)}
        whole = compare(self.first.trajectory, first.truth).ate
        for name, (before, after) in parts.items():
            earlier = self.run(before)
            later = self.run(after, earlier.map)
            both = joined(earlier.trajectory, later.trajectory)
            ate = compare(both, joined(before.truth, after.truth)).ate
            yield {
                "second run starts at": name,
                "joined": "yes" if later.is_joined else "no",
                "keyframes added": later.is_joined
                * (len(later.map.keyframes) - len(earlier.map.keyframes)),
                "ATE of both, m": f"{ate:.4f}" if later.is_joined else "",
                "of one run, m": f"{whole:.4f}",
                "ratio": f"{ate / whole:.2f}" if later.is_joined else "",
            }

    def growth(self):
        laps, stored, joins = self.options.laps, self.first.map, 0
        for number in range(1, laps):
            result = self.run(self.visit(number), stored)
            stored, joins = result.map if result.is_joined else stored, joins + result.is_joined
        row = growth_row(f"{laps} runs, {joins} of {laps - 1} joined", self.first.map, stored)
        # A run that is not joined cannot grow the map, so it proves nothing.
        yield row if joins else row | {"ratio": "not measured"}

    def file(self):
        with tempfile.TemporaryDirectory() as folder:
            path, stored = Path(folder, "map.npz"), self.known.map
            saving = median_seconds(lambda: save_map(path, stored))
            loading = median_seconds(lambda: load_map(path))
            ready = median_seconds(lambda: replace(self.known, map=load_map(path)).system())
            size = path.stat().st_size
        yield {
            "path, m": f"{revisits.travel_of(self.known.truth)[-1]:.0f}",
            "keyframes": len(stored.keyframes),
            "MB": f"{size / 1e6:.1f}",
            "save, s": f"{saving:.2f}",
            "load, s": f"{loading:.2f}",
            "load and start, s": f"{ready:.2f}",
        }


SIMULATED = ("localising", "elsewhere", "kidnapping", "joining", "growth", "file")
TABLES = (*SIMULATED, "laps", "real")


def judged_row(tried, goal):
    figures = revisits.summary(tried, goal)
    return {"starts": len(tried), "needed": int(np.ceil(goal.share * len(tried)))} | figures


def growth_row(name, before, after):
    first, last = map_bytes(before), map_bytes(after)
    return {
        "after": name,
        "keyframes after one": len(before.keyframes),
        "after all": len(after.keyframes),
        "with measurements": sum(len(run.keyframes) for run in runs_of(after)),
        "MB after one": f"{first / 1e6:.2f}",
        "MB after all": f"{last / 1e6:.2f}",
        "ratio": f"{last / first:.2f}",
    }


def map_bytes(slam_map):
    """Of the arrays in its file, unpacked: how much of a file is packed depends on its size."""
    with tempfile.TemporaryDirectory() as folder:
        save_map(path := Path(folder, "map.npz"), slam_map)
        with zipfile.ZipFile(path) as archive:
            return sum(member.file_size for member in archive.infolist())


def median_seconds(action):
    seconds = []
    for _ in range(TIMINGS):
        start = time.perf_counter()
        action()
        seconds.append(time.perf_counter() - start)
    return np.median(seconds)


def lapped(mode, options):
    """One run, whose map is taken after its first lap and after its last."""
    (world, sensors), laps = LAPS[mode], options.laps
    visit = revisits.lapped(world, options.first_seed, laps, **{"depth": False} | sensors)
    system = System(mode, BOARD if mode == "chessboard" else {})
    for frame in visit[: len(visit) // laps].frames():
        system.feed(frame)
    one = system.map()
    yield growth_row(f"{laps} laps", one, revisits.run(system, visit[len(visit) // laps :]).map)


def real(mode, name, options):
    """Most of a second half is of new places, so its starts are drawn where the first has been."""
    settings = {"start": "depth"} if mode == "chessboard" else {}
    for part, halves in (("odd frames", False), ("second half", True)):
        first, rest = revisits.recorded(options.data / name, mode, options.first_seed, halves)
        known = Known.mapped(mode, first, settings)
        among = known.mapped_starts(rest) if halves else None
        tried = revisits.trials(known, rest, options.starts, options.first_seed, among)
        yield {"left out": part} | judged_row(tried, known.goal)


def jobs(options):
    """The name of a table, the first cells of some rows, and the rest of those rows."""
    for mode in options.modes:
        for name in MODE_RECORDINGS[mode] if "real" in options.tables else ():
            yield "real", {"mode": mode, "recording": name}, real(mode, name, options)
        if "laps" in options.tables:
            yield "laps", {"mode": mode, "world": LAPS[mode][0]}, lapped(mode, options)
        for world in options.worlds or MODE_WORLDS[mode]:
            for seed in range(options.first_seed, options.first_seed + options.seeds):
                case, label = Case(mode, world, seed, options), f"{world} {seed}"
                for table in filter(options.tables.__contains__, SIMULATED):
                    yield table, {"mode": mode, "world": label}, getattr(case, table)()


def positive(text):
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be 1 or more")
    return int(text)


def parsed_options():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public recordings")
    parser.add_argument("--modes", nargs="+", choices=MODE_WORLDS, default=list(MODE_WORLDS))
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    parser.add_argument("--worlds", nargs="+", choices=WORLDS, help="in place of each mode's own")
    parser.add_argument("--starts", type=positive, default=40)
    parser.add_argument("--laps", type=positive, default=10)
    parser.add_argument("--first-seed", type=positive, default=FIRST_SEED)
    parser.add_argument("--seeds", type=positive, default=1, help="buildings of each world")
    parser.add_argument("--duration", type=positive, help="seconds of each visit, for a quick look")
    options = parser.parse_args()
    needed = {name for mode in options.modes for name in MODE_RECORDINGS[mode]}
    missing = sorted(name for name in needed if not (options.data / name).is_dir())
    if missing and "real" in options.tables:
        parser.error(f"{options.data} lacks {', '.join(missing)}; see docs/benchmarks.md")
    return options


def main():
    tables, refusals = {name: [] for name in TABLES}, []
    for table, label, rows in jobs(parsed_options()):
        try:
            for row in rows:
                tables[table].append(label | row)
                print(table, label | row, file=sys.stderr, flush=True)
        except InputError as error:
            refusals.append(f"{table}, {', '.join(label.values())}: {error}")
    for name, rows in tables.items():
        if rows:
            print(f"{name}:\n")
            print_table(list(rows[0]), (row.values() for row in rows))
    if refusals:
        sys.exit("\n".join(["These rows could not be measured:", *refusals]))


if __name__ == "__main__":
    main()
