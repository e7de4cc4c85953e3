"""Floor plans and grids of simulated buildings, against their true walls."""

import time
from pathlib import Path

import numpy as np

import surveys
from plan_measures import Truth, grid_figures, plan_figures
from plumbline_slam.map.file.format import load_map, save_map
from plumbline_slam.map.floor_plan.drawing import draw_floor_plan
from plumbline_slam.map.grid.occupancy import GridSettings
from running import new_parser
from tables import Table, at_least, at_most, share_of

FIRST_SEED = 1201
CASES = (
    ("atlanta", "surveyed_flat", {}),
    ("atlanta", "surveyed_flat", {"variant": "people"}),
    ("atlanta", "surveyed_flat", {"variant": "wing"}),
    ("manhattan", "flat", {}),
    ("manhattan", "flat", {"variant": "people", "ranges": "none"}),
    ("wall_floor", "course", {}),
)
FLOOR_BAND = (0.02, 0.1)  # metres of height at which sonar and the floor's boundary find things


def all_and_no_false(values, _):
    """For "found of true (..., false)"."""
    return values[0] == values[1] and values[-1] == 0


PLANS = Table(
    [
        *("run", "fitted scale", "rooms (closed, false)", "doors (false)"),
        *("wall lengths within 3 cm or 1%", "length error: median (worst), cm", "areas within 3%"),
        *("area error: median (worst), %", "drawn within 10 cm of a wall, %", "CPU s"),
    ],
    {
        "rooms (closed, false)": all_and_no_false,
        "doors (false)": all_and_no_false,
        "wall lengths within 3 cm or 1%": share_of(1),
        "areas within 3%": share_of(1),
    },
)
GRIDS = Table(
    [
        *("run", "wall cells within 10 cm, %", "true wall mapped, %", "rooms reached"),
        *("paths through a wall", "people's tracks occupied, %"),
    ],
    {
        "wall cells within 10 cm, %": at_least(lambda row: 95 if "atlanta" in row["run"] else 85),
        "rooms reached": share_of(1),
        "paths through a wall": at_most(0),
    },
)


def count(flags):
    return f"{flags.sum()} of {len(flags)}"


def share(flags):
    return f"{100 * flags.mean():.1f}" if len(flags) else ""


def median_and_worst(errors):
    """Of what was found, in hundredths."""
    found = 100 * errors[np.isfinite(errors)]
    return f"{np.median(found):.1f} ({found.max():.1f})" if len(found) else ""


def rows(mode, world, seed, settings, folder=None):
    simulation = surveys.simulation_of(mode, world, seed, settings)
    words = [mode, world, str(seed), *(f"{key}={value}" for key, value in settings.items())]
    file = folder and folder / f"{','.join(words)}.npz"
    slam_map = load_map(file) if file and file.exists() else surveys.mapped(mode, world, simulation)
    if file and not file.exists():
        save_map(file, slam_map)
    start = time.process_time()
    drawn = draw_floor_plan(slam_map)
    seconds = time.process_time() - start
    has_depth, heights = mode == "atlanta", GridSettings()
    truth = Truth(slam_map, simulation, fits_scale=not has_depth)
    plan = plan_figures(drawn, truth)
    grid = grid_figures(
        truth, (heights.min_height, heights.max_height) if has_depth else FLOOR_BAND
    )
    return [
        " ".join(words),
        "none" if has_depth else f"{abs(truth.turn):.3f}",
        f"{count(np.isfinite(plan['area_errors']))} ({plan['closed']}, {plan['false_rooms']})",
        f"{count(plan['doors_found'])} ({plan['false_doors']})",
        count(plan["lengths_met"]),
        median_and_worst(plan["length_errors"]),
        count(plan["area_errors"] <= 0.03),
        median_and_worst(plan["area_errors"]),
        share(plan["drawn_on_wall"]),
        f"{seconds:.2f}",
    ], [
        " ".join(words),
        share(grid["cells_on_wall"]),
        share(grid["wall_mapped"]),
        count(grid["reached"]),
        grid["crossings"],
        share(grid["ghosts"]),
    ]


def parser():
    flags = new_parser(__doc__, first_seed=FIRST_SEED)
    flags.add_argument("--mode", help="only this mode's runs")
    flags.add_argument("--maps", type=Path, help="keep the maps in this folder, and reuse them")
    return flags


def main():
    options = parser().parse_args()
    if options.maps:
        options.maps.mkdir(parents=True, exist_ok=True)
    both = [
        rows(mode, world, options.first_seed + k, settings, options.maps)
        for k, (mode, world, settings) in enumerate(CASES)
        if options.mode in (None, mode)
    ]
    PLANS.print(plan for plan, _ in both)
    GRIDS.print(grid for _, grid in both)


if __name__ == "__main__":
    main()
