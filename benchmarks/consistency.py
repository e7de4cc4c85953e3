"""The particle filter's consistency, and its two initialisations, on simulated observations."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import chi2

from running import new_parser
from sighted import walk
from tables import Table

FIRST_SEED, RUNS = 1001, 50
FREE = {"constraints.enabled": False}
VARIANTS = {
    "with constraints": {},
    "without": FREE,
    "without, linearised": {**FREE, "filter.initialisation": "linearised"},
}
BAND = chi2.ppf([0.025, 0.975], 3 * RUNS) / RUNS  # of the mean over the runs
TABLE = Table(
    [
        *("filter", "NEES", "steps in the band, %", "NEES by the particles alone"),
        *("error, m", "error, °"),
    ],
    {"NEES": lambda values, _: BAND[0] <= values[0] <= BAND[1]},
)


def study(settings):
    """Per step: the mean NEES as reported and by the particles alone; per run: the errors."""
    rows = []
    for seed in range(FIRST_SEED, FIRST_SEED + RUNS):
        run = walk(seed, settings)
        squares = (run.errors**2).mean(axis=0)
        errors = np.sqrt(squares[:2].sum()), np.degrees(np.sqrt(squares[2]))
        rows.append((run.nees(run.covariances), run.nees(run.spreads), errors))
    reported, alone, errors = map(np.array, zip(*rows, strict=True))
    return reported.mean(axis=0), alone.mean(axis=0), errors


def draw(results, path):
    figure = Figure(figsize=(7, 3), layout="tight")
    axes = figure.subplots()
    axes.axhspan(*BAND, color="0.85", label="95% band")
    for name in list(results)[:2]:
        axes.plot(results[name][0], linewidth=1, label=name)
    axes.set(xlabel="step", ylabel=f"pose NEES, mean of {RUNS} runs", yscale="log")
    axes.legend(ncols=3)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)


def parser():
    flags = new_parser(__doc__)
    flags.add_argument("--plot", type=Path, default=Path("out/nees.png"))
    return flags


def main():
    plot = parser().parse_args().plot
    results = {name: study(settings) for name, settings in VARIANTS.items()}
    draw(results, plot)
    rows = [
        [
            name,
            f"{np.median(reported):.1f}",
            f"{100 * np.mean((BAND[0] < reported) & (reported < BAND[1])):.0f}",
            f"{np.median(alone):.0e}",
            *(f"{e.mean():.2f} ± {e.std() / np.sqrt(RUNS):.2f}" for e in errors.T),
        ]
        for name, (reported, alone, errors) in results.items()
    ]
    TABLE.print(rows)


if __name__ == "__main__":
    main()
