"""Every mode under faults: lost frames, darkness, blur, exposure, wheel slip, NaN in each input.

A pose's error is what arose across the fault: its motion since the last pose before the fault,
against the true motion. Poses are judged as `System.feed` gave them, not after optimisation.

A pose is *confidently wrong* if its state is GOOD while its position or its rotation is both
  - off by over 0.25 m or 5 degrees more than at the same frame of the clean run, and
  - off by over three of its own reported sigmas, in the direction of the error.
Tracking *resumes* at the first frame after the fault that is neither coasted nor confidently wrong.

The exit status is 1 after a crash, or a NaN in any pose, covariance or map.
"""

import itertools
import math
import sys
import traceback
from dataclasses import dataclass, field, fields, is_dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from fault_kinds import FAULTS
from plumbline_slam import Result, System, TrackingState, Trajectory
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND, compare
from revisits import SMALL, simulated
from running import new_parser, positive
from tables import Table
from toured import BOARD

FIRST_SEED = 1351
WRONG = np.array([0.25, math.radians(5.0)])
SIGMAS = 3.0
STARTS = (0.35, 0.55)  # the shares of a run between which a seed's faults begin
MAY_BE_UNKNOWN = ("floor_height", "mode_arrays")  # NaN stands for "not known" in these


@dataclass(frozen=True)
class Case:
    mode: str
    world: str
    sensors: dict
    settings: dict = field(default_factory=dict)


CASES = {
    "atlanta": Case("atlanta", "room", SMALL),
    "atlanta+odometry": Case("atlanta", "room", SMALL | {"odometry": True, "ranges": "sonar"}),
    "manhattan": Case("manhattan", "flat", {"duration": 60.0}),
    "wall_floor": Case("wall_floor", "course", {"duration": 20.0}),
    "chessboard": Case("chessboard", "tour", {"rate": 15.0}, BOARD),
    "particle": Case("particle", "block", {"duration": 60.0}),
}
RESUMING = 2.0  # seconds that it may take


def survives(values, _):
    """For a cell of the overview, which has no middle figure if the fault has no end."""
    return values[0] == 0 and all(seconds <= RESUMING for seconds in values[1:-1])


RUNS = Table(
    [
        *("mode", "seed", "fault", "crash", "NaN out", "confidently wrong", "resumes, s"),
        *("tracked, %", "worst GOOD, m", "ATE, m", "clean ATE, m"),
    ]
)
OVERVIEW = Table(["fault", *CASES], dict.fromkeys(CASES, survives))


@dataclass(frozen=True)
class Run:
    poses: list
    """As they were given, for the frames that had one."""
    result: Result

    @classmethod
    def of(cls, case, frames):
        system = System(case.mode, case.settings)
        poses = [pose for pose in map(system.feed, frames) if pose is not None]
        return cls(poses, system.finish())

    @property
    def stamps(self):
        return np.array([pose.stamp for pose in self.poses])

    @property
    def states(self):
        return np.array([pose.state for pose in self.poses])

    @property
    def has_nan(self):
        return not all(map(is_finite, [*self.poses, self.result]))

    def errors(self, truth, since):
        """Nx2 metres and radians since the pose at a stamp, and the sigmas along those errors."""
        own = np.array([pose.map_from_camera for pose in self.poses])
        true = truth.poses[np.searchsorted(truth.stamps, self.stamps)]
        anchor = np.searchsorted(self.stamps, since)
        true = own[anchor] @ se3.invert(true[anchor]) @ true
        turns = se3.rotation_vector(own[:, :3, :3] @ true[:, :3, :3].transpose(0, 2, 1))
        misses = np.stack([own[:, :3, 3] - true[:, :3, 3], turns], axis=1)
        blocks = np.array([(p.covariance[:3, :3], p.covariance[3:, 3:]) for p in self.poses])
        along = se3.unit(misses)
        variances = np.einsum("nki,nkij,nkj->nk", along, blocks, along)
        return np.linalg.norm(misses, axis=2), np.sqrt(variances.clip(0.0))


def is_finite(value):
    """Whether every float in a message, a map or a result is."""
    if is_dataclass(value):
        names = (each.name for each in fields(value) if each.name not in MAY_BE_UNKNOWN)
        return all(is_finite(getattr(value, name)) for name in names)
    return not isinstance(value, float | np.ndarray) or bool(np.isfinite(value).all())


@dataclass(frozen=True)
class Verdict:
    """For each pose from the last one before the fault."""

    seconds: np.ndarray
    """Since the fault began."""
    states: np.ndarray
    errors: np.ndarray
    sigmas: np.ndarray
    is_wrong: np.ndarray
    resumes: float
    """Seconds from the first good frame; infinite if never, NaN if the fault has no end."""

    @property
    def worst_good(self):
        return self.errors[self.states == TrackingState.GOOD, 0].max(initial=0.0)


def judged(run: Run, clean: Run, truth: Trajectory, span) -> Verdict:
    shared = np.intersect1d(run.stamps, clean.stamps)
    since = shared[max(np.searchsorted(shared, span[0]) - 1, 0)]
    later = run.stamps >= since
    stamps, states = run.stamps[later], run.states[later]
    errors, sigmas = (each[later] for each in run.errors(truth, since))
    usual = clean.errors(truth, since)[0]
    usual = usual[np.searchsorted(clean.stamps, stamps).clip(max=len(usual) - 1)]
    is_off = ((errors > usual + WRONG) & (errors > SIGMAS * sigmas)).any(axis=1)
    is_wrong = is_off & (states == TrackingState.GOOD)
    good_data = truth.stamps[truth.stamps >= span[1]]
    tracked = stamps[(stamps >= span[1]) & (states != TrackingState.COASTING) & ~is_wrong]
    resumes = (tracked[0] - good_data[0]) / NS_PER_SECOND if len(tracked) else math.inf
    seconds = (stamps - span[0]) / NS_PER_SECOND
    return Verdict(
        seconds, states, errors, sigmas, is_wrong, resumes if len(good_data) else math.nan
    )


def fault_start(frames, seed):
    """Seconds from the first frame."""
    share = np.random.default_rng(seed).uniform(*STARTS)
    return share * (frames[-1].stamp - frames[0].stamp) / NS_PER_SECOND


def campaign(name, seed, faults, plots=None):
    """A row for each of the faults that the case's sensors can have."""
    case = CASES[name]
    visit = simulated(case.world, seed, **case.sensors)
    frames, truth, verdicts = list(visit.frames()), visit.truth, {}
    clean, start = Run.of(case, frames), fault_start(frames, seed)
    for title in faults:
        fault = FAULTS[title]
        if all(getattr(frame, fault.needs) is None for frame in frames):
            continue
        try:
            run = clean if title == "clean" else Run.of(case, fault.applied(frames, start, seed))
        except Exception:
            traceback.print_exc()
            yield [name, seed, title, "YES", *[""] * (len(RUNS.columns) - 4)]
            continue
        if run.has_nan:
            yield [name, seed, title, "no", "YES", *[""] * (len(RUNS.columns) - 5)]
            continue
        verdicts[title] = verdict = judged(run, clean, truth, fault.span(frames, start))
        resumes = "never" if math.isinf(verdict.resumes) else f"{verdict.resumes:.1f}"
        yield [
            *(name, seed, title, "no", "no", verdict.is_wrong.sum()),
            "" if math.isnan(verdict.resumes) else resumes,
            f"{100 * (run.states != TrackingState.COASTING).sum() / run.result.frames:.0f}",
            f"{verdict.worst_good:.2f}",
            *(f"{compare(each.result.trajectory, truth).ate:.3f}" for each in (run, clean)),
        ]
    if plots and verdicts:
        draw(verdicts, plots / f"faults_{name}_{seed}.png")


def draw(verdicts, path):
    """Errors as dots: green if GOOD, orange if WEAK, grey if coasting, red if confidently wrong."""
    figure = Figure(figsize=(10, 0.5 + 1.4 * len(verdicts)), layout="tight")
    rows = figure.subplots(len(verdicts), 2, squeeze=False)
    for row, (title, verdict) in zip(rows, verdicts.items(), strict=True):
        colours = np.array(["green", "orange", "grey"])[verdict.states]
        colours[verdict.is_wrong] = "red"
        for part, (unit, factor) in enumerate([("m", 1.0), ("°", math.degrees(1.0))]):
            row[part].scatter(verdict.seconds, factor * verdict.errors[:, part], 5, colours)
            row[part].plot(verdict.seconds, factor * SIGMAS * verdict.sigmas[:, part], lw=0.7)
            row[part].set(ylabel=f"{title}, {unit}")
    rows[-1, 0].set(xlabel=f"seconds since the fault began; the line is {SIGMAS:.0f} sigmas")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=80)


def overview(rows, faults):
    """With several seeds, a cell has the sum of the wrong poses, and the worst of the rest."""
    runs = [dict(zip(RUNS.columns, row, strict=True)) for row in rows]
    for fault in faults:
        own = ([run for run in runs if (run["mode"], run["fault"]) == (n, fault)] for n in CASES)
        yield [fault, *map(_cell, own)]


def _cell(runs):
    if not runs:
        return ""
    if any("YES" in run.values() for run in runs):
        return "never ends well: a crash or NaN"
    times = [run["resumes, s"] for run in runs if run["resumes, s"] and run["fault"] != "clean"]
    resumes = "never" if "never" in times else max(times, key=float, default="-")
    wrong = sum(run["confidently wrong"] for run in runs)
    return f"{wrong}; {resumes}; {max((run['ATE, m'] for run in runs), key=float)}"


def parser():
    flags = new_parser(__doc__, first_seed=FIRST_SEED)
    flags.add_argument("--modes", nargs="+", choices=CASES, default=list(CASES))
    flags.add_argument("--faults", nargs="+", choices=FAULTS, default=list(FAULTS))
    flags.add_argument("--seeds", type=positive, default=1, help="how many")
    flags.add_argument("--plots", type=Path, help="a folder for each run's errors over time")
    return flags


def main():
    options = parser().parse_args()
    shown, kept = itertools.tee(
        row
        for name in options.modes
        for seed in range(options.first_seed, options.first_seed + options.seeds)
        for row in campaign(name, seed, options.faults, options.plots)
    )
    RUNS.print(shown)
    rows = list(kept)
    OVERVIEW.print(overview(rows, options.faults))
    return int(any("YES" in row for row in rows))


if __name__ == "__main__":
    sys.exit(main())
