"""Maps that last, in every mode: localising, kidnapping, joining runs, growth, and the map's file.

A later visit takes another path, with other noise and 30% less light. revisits.py says how errors
are measured.
"""

import argparse
import math
import sys
import tempfile
import time
import zipfile
from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

import revisits
import surveys
from plumbline_slam import InputError, System, load_map, save_map
from plumbline_slam.core.arrays import joined
from plumbline_slam.geometry.trajectory import NS_PER_SECOND, compare
from plumbline_slam.map.sessions import arrays_with_session
from plumbline_slam.sim.simulation import WORLDS
from revisits import SMALL, Known
from running import new_parser, positive, require
from tables import Table, at_most, described, share_of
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
LARGE_MAP = 400.0  # metres of path


@dataclass(frozen=True)
class Cut:
    """How a case is shortened."""

    sensors: dict = field(default_factory=dict)
    length: float = revisits.STRETCH
    """Of a trial, as a multiple of what its first fix may take."""
    jumps: int | None = None
    others: int | None = None
    """The kidnappings, and the starts in another building; by default they follow `--starts`."""
    seed_shift: int = 0

    def __str__(self):
        trials = [f"trials {self.length:g} times the limit"] * (self.length != revisits.STRETCH)
        return described(*trials, **self.sensors)


SHORT = {  # by table: the mode, world and cut of each row of `--short`
    "localising": (
        ("atlanta", "room", Cut(SMALL | {"rate": 5}, jumps=8, others=6)),
        ("atlanta", "flat", Cut({"duration": 200}, jumps=8, others=6)),
        ("manhattan", "flat", Cut({"duration": 750}, 1.4, jumps=8, others=6)),
        ("particle", "flat", Cut({"duration": 750}, 1.4, jumps=8, others=6)),
        ("wall_floor", "course", Cut({"rate": 5}, jumps=8, others=4)),
        ("wall_floor", "halls", Cut({"rate": 5}, jumps=6, others=4)),
        ("chessboard", "tour", Cut({"rate": 12}, 1.0, jumps=4, others=3)),
    ),
    "joining": (
        ("atlanta", "room", Cut(SMALL | {"rate": 5}, seed_shift=7)),
        ("atlanta", "room", Cut()),
        ("manhattan", "flat", Cut({"duration": 400})),
        ("particle", "flat", Cut({"duration": 400})),
        ("wall_floor", "halls", Cut({"rate": 5}, seed_shift=7)),
        ("chessboard", "tour", Cut({"rate": 12}, seed_shift=7)),
    ),
    "file": (
        ("manhattan", "flat", Cut({"duration": 200})),
        ("wall_floor", "course", Cut()),
        ("atlanta", "room", Cut()),
        ("chessboard", "tour", Cut({"rate": 12})),
    ),
}


def goal_in(row):
    return revisits.goal_of(row["mode"].strip("`"))


FIX_TARGETS = {
    "in time": share_of(lambda row: goal_in(row).share),
    "passes": share_of(lambda row: goal_in(row).share),
    "wrong fixes": at_most(0),
    "worst error, m": at_most(lambda row: goal_in(row).metres),
    "worst, °": at_most(lambda row: goal_in(row).degrees),
    "in the 95% ellipse, %": lambda values, _: 85 <= values[0] <= 99,
}
LOST_TARGETS = {
    "kidnappings noticed": share_of(1),
    "found again": share_of(1),
    "fixes in another building": at_most(0),
}
JOIN_TARGETS = {"the second starts in a mapped place": at_most(1.5), "in a new place": at_most(1.5)}
CASE, SIZES = ("mode", "world and seed", "shortened by"), ("MB after one", "after all", "ratio")
LOCALISING = Table([*CASE, *FIX_TARGETS, *LOST_TARGETS], FIX_TARGETS | LOST_TARGETS)
JOINING = Table([*CASE, "one run, m", *JOIN_TARGETS], JOIN_TARGETS)
GROWTH = Table([*CASE, "later runs joined", *SIZES], {"ratio": at_most(1.5)})
FILE = Table(
    ["mode", "file, MB", "save, s", "load, s"], {"save, s": at_most(2), "load, s": at_most(2)}
)
LAPPED = Table(["mode", "world", "laps", *SIZES], {"ratio": at_most(1.5)})
REAL = Table(["mode", "recording", "left out", *FIX_TARGETS], FIX_TARGETS)
TABLES = {
    "localising": LOCALISING,
    "joining": JOINING,
    "growth": GROWTH,
    "file": FILE,
    "laps": LAPPED,
    "real": REAL,
}
SIMULATED = ("localising", "joining", "growth", "file")


@dataclass
class Case:
    """One mode in one simulated building. A method named in `SIMULATED` gives its table's rows."""

    mode: str
    world: str
    seed: int
    options: argparse.Namespace
    cut: Cut = field(default_factory=Cut)

    @property
    def label(self):
        return [f"`{self.mode}`", f"{self.world} {self.seed}", self.cut]

    @property
    def settings(self):
        return BOARD if self.mode == "chessboard" else {}

    @property
    def sensors(self):
        return {"depth": self.mode == "atlanta"} | self.cut.sensors

    def visit(self, number, keeps=False, seed_shift=0):
        visit = revisits.simulated(
            self.world, self.seed + seed_shift, number, keeps, **self.sensors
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
        is_closed = self.world in CLOSED_WORLDS and "duration" not in self.sensors
        return revisits.spliced(visit, visit) if is_closed else visit

    def localising(self):
        known, starts, cut = self.known, self.options.starts, self.cut
        tried = revisits.trials(known, self.second, starts, self.seed, length=cut.length)
        count = cut.jumps or math.ceil(starts / STARTS_PER_JUMP)
        jumps = revisits.kidnapping_summary(
            revisits.kidnappings(known, self.second, count, self.seed)
        )
        print(jumps, file=sys.stderr)
        made = jumps["localised before"]
        other = self.visit(1, keeps=True, seed_shift=OTHER_BUILDING)
        fixes = revisits.false_fixes(known, other, cut.others or starts, self.seed)
        yield [
            *self.label,
            *fix_cells(tried, known.goal),
            *(f"{jumps[key]} of {made}" if made else "" for key in ("noticed", "found")),
            f"{sum(fixes)} of {len(fixes)}",
        ]

    def joining(self):
        """Both runs' frames have one alignment with the truth, so a bad join shows."""
        first, second = self.visit(0), self.visit(1)
        (early, late), (own_early, own_late) = (
            [round(share * len(visit)) for share in OVERLAP] for visit in (first, second)
        )
        parts = [(first[:late], second[own_early:]), (first[early:], second[:own_late])]
        if self.mode == "chessboard":  # every run starts at the board
            parts = [(first[:late], second)]
        whole, ratios = compare(self.first.trajectory, first.truth).ate, ["", ""]
        for index, (before, after) in enumerate(parts):
            earlier = self.run(before)
            later = self.run(after, earlier.map)
            both = joined(earlier.trajectory, later.trajectory)
            ate = compare(both, joined(before.truth, after.truth)).ate
            ratios[index] = f"{ate / whole:.2f}" if later.is_joined else "never joined"
        yield [*self.label, f"{whole:.4f}", *ratios]

    def growth(self):
        laps, stored, joins = self.options.laps, self.first.map, 0
        for number in range(1, laps):
            result = self.run(self.visit(number), stored)
            stored, joins = result.map if result.is_joined else stored, joins + result.is_joined
        *sizes, ratio = size_cells(self.first.map, stored)
        # A run that is not joined cannot grow the map, so it proves nothing.
        yield [*self.label, f"{joins} of {laps - 1}", *sizes, ratio if joins else "never joined"]

    def file(self):
        stored = tiled(self.known.map, LARGE_MAP / revisits.travel_of(self.known.truth)[-1])
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "map.npz")
            saving = median_seconds(lambda: save_map(path, stored))
            loading = median_seconds(lambda: load_map(path))
            size = path.stat().st_size
        yield [f"`{self.mode}`", f"{size / 1e6:.0f}", f"{saving:.1f}", f"{loading:.1f}"]


def fix_cells(tried, goal):
    figures = revisits.summary(tried, goal)
    print(figures, file=sys.stderr)
    return [
        *(f"{figures[key]} of {len(tried)}" for key in ("in time", "and within the errors")),
        figures["wrong"],
        f"{figures['worst, m']:.3f}",
        f"{figures['worst, °']:.2f}",
        figures["in the 95% ellipse, %"],
    ]


def size_cells(before, after):
    first, last = map_bytes(before), map_bytes(after)
    return f"{first / 1e6:.2f}", f"{last / 1e6:.2f}", f"{last / first:.2f}"


def tiled(run, times):
    """A map that holds at least so many copies of one run. They share the grid, which is small."""
    whole = run
    for number in range(1, math.ceil(times)):
        later = replace(run.keyframes, stamps=run.keyframes.stamps + number * DAY)
        whole = replace(
            whole,
            keyframes=joined(whole.keyframes, later),
            mode_arrays=arrays_with_session(whole, run),
            **{
                name: np.concatenate([getattr(whole, name), getattr(run, name)])
                for name in ("lines", "points", "point_shades")
            },
        )
    return whole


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
    whole = revisits.run(system, visit[len(visit) // laps :]).map
    yield [f"`{mode}`", world, laps, *size_cells(one, whole)]


def real(mode, name, options):
    """Most of a second half is of new places, so its starts are drawn where the first has been."""
    settings = {"start": "depth"} if mode == "chessboard" else {}
    for part, halves in (("odd frames", False), ("second half", True)):
        first, rest = revisits.recorded(options.data / name, mode, options.first_seed, halves)
        known = Known.mapped(mode, first, settings)
        among = known.mapped_starts(rest) if halves else None
        tried = revisits.trials(known, rest, options.starts, options.first_seed, among)
        if tried:
            yield [f"`{mode}`", name, part, *fix_cells(tried, known.goal)]


def cases(options):
    """Each case, with the tables that it has rows in."""
    tables = [name for name in SIMULATED if name in options.tables]
    cut = Cut({"duration": options.duration} if options.duration else {})
    if options.short:
        chosen = [(*row, [name]) for name in tables for row in SHORT.get(name, ())]
    else:
        chosen = [
            (mode, world, cut, tables)
            for mode, worlds in MODE_WORLDS.items()
            for world in options.worlds or worlds
        ]
    for mode, world, cut, names in chosen:
        first = options.first_seed + cut.seed_shift
        for seed in range(first, first + options.seeds) if mode in options.modes else ():
            yield Case(mode, world, seed, options, cut), names


def jobs(options):
    """The name of a table, what is measured, and its rows."""
    for mode in options.modes:
        for name in MODE_RECORDINGS[mode] if "real" in options.tables else ():
            yield "real", f"{mode}, {name}", real(mode, name, options)
        if "laps" in options.tables:
            yield "laps", mode, lapped(mode, options)
    for case, names in cases(options):
        for name in names:
            yield name, f"{case.mode}, {case.world} {case.seed}", getattr(case, name)()


def parser():
    flags = new_parser(__doc__, data=True, first_seed=FIRST_SEED)
    flags.add_argument("--modes", nargs="+", choices=MODE_WORLDS, default=list(MODE_WORLDS))
    flags.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    flags.add_argument("--starts", type=positive, default=40)
    flags.add_argument("--laps", type=positive, default=10)
    flags.add_argument("--seeds", type=positive, default=1, help="buildings of each world")
    flags.add_argument("--short", action="store_true", help="a few shortened cases, not hours")
    flags.add_argument("--worlds", nargs="+", choices=WORLDS, help="in place of each mode's own")
    flags.add_argument("--duration", type=positive, help="seconds of each visit, for a quick look")
    return flags


def main():
    options, tables, refusals = parser().parse_args(), defaultdict(list), []
    if options.short and (options.worlds or options.duration):
        parser().error("--short has its own worlds and durations")
    if "real" in options.tables:
        require(options.data, (name for mode in options.modes for name in MODE_RECORDINGS[mode]))
    for table, label, rows in jobs(options):
        try:
            for row in rows:
                tables[table].append(row)
                print(table, *row, sep=" | ", file=sys.stderr)
        except InputError as error:
            refusals.append(f"{table}, {label}: {error}")
    for name, rows in tables.items():
        TABLES[name].print(rows)
    if refusals:
        sys.exit("\n".join(["These rows could not be measured:", *refusals]))


if __name__ == "__main__":
    main()
