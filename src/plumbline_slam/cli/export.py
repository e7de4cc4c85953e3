"""`plumbline export`."""

import argparse
import importlib
from pathlib import Path

from plumbline_slam.cli.targets import results_at, write_result
from plumbline_slam.core.errors import InputError
from plumbline_slam.map.file.format import load_map
from plumbline_slam.map.floor_plan.drawing import draw_floor_plan
from plumbline_slam.map.floor_plan.labels import points_of
from plumbline_slam.map.grid.file import claim_grid, save_grid
from plumbline_slam.map.surface.mesh_file import save_mesh

PLAN_FORMATS = ("svg", "dxf", "geojson")
"""Each has `as_NAME` in `io.export.plan_NAME`, which is imported on use: ezdxf is slow to load."""


def execute(options: argparse.Namespace) -> int:
    exporters = {f".{name}": _export_plan for name in PLAN_FORMATS}
    exporters |= {".ply": _export_mesh, ".yaml": _export_grid}
    export = exporters.get(options.to.suffix.lower())
    if export is None:
        raise InputError(
            f"cannot tell a format from the name {options.to}; end --to with .ply for the 3-D "
            "map, .yaml for the Nav2 grid, or .svg, .dxf or .geojson for the floor plan"
        )
    export(options.map, options.to)
    return 0


def _export_plan(source: Path, target: Path) -> None:
    slam_map = load_map(source)
    plan = draw_floor_plan(slam_map)
    if not len(points_of(plan)):
        cause = "it shows no wall" if slam_map.is_level else "no vertical was found in it"
        raise InputError(
            f"{source}, a map of the {slam_map.mode} mode, has no floor plan: {cause}; map more "
            "of the walls, or export its grid to a .yaml file"
        )
    name = target.suffix.lower().removeprefix(".")
    content = getattr(
        importlib.import_module(f"plumbline_slam.io.export.plan_{name}"), f"as_{name}"
    )(plan)
    write_result(target, "--to", content)
    counts = _counted(room=len(plan.rooms), wall=len(plan.walls), door=len(plan.doors))
    print(f"Wrote {counts} to {target}")


def _export_mesh(source: Path, target: Path) -> None:
    slam_map = load_map(source)
    counts = _counted(
        point=len(slam_map.points), plane=len(slam_map.planes), line=len(slam_map.lines)
    )
    if not counts:
        raise InputError(
            f"{source} has no points, planes or lines; map for longer, or export its grid to a "
            ".yaml file"
        )
    with results_at(target, "--to") as results:
        save_mesh(results.claim(target.name), slam_map)
    print(f"Wrote {counts} to {target}")


def _export_grid(source: Path, target: Path) -> None:
    grid = load_map(source).grid
    with results_at(target, "--to") as results:
        save_grid(claim_grid(results, target.name), grid)
    print(f"Wrote the grid to {target} and {target.with_suffix('.pgm')}")


def _counted(**counts: int) -> str:
    """`1 room, 4 walls`, without what there is none of."""
    return ", ".join(f"{n} {thing}{'s' * (n > 1)}" for thing, n in counts.items() if n)
