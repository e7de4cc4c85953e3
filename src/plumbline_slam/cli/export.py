"""`plumbline export`."""

import argparse
from pathlib import Path

from plumbline_slam.cli.targets import make_way
from plumbline_slam.errors import InputError
from plumbline_slam.maps.cloud_file import save_cloud
from plumbline_slam.maps.grid_file import save_grid
from plumbline_slam.maps.map_file import load_map


def execute(options: argparse.Namespace) -> int:
    exporters = {".ply": _export_cloud, ".yaml": _export_grid}
    export = exporters.get(options.to.suffix.lower())
    if export is None:
        raise InputError(
            f"cannot tell a format from the name {options.to}; end --to with .ply for the point "
            "cloud, or .yaml for the Nav2 grid"
        )
    export(options.map, options.to)
    return 0


def _export_cloud(source: Path, target: Path) -> None:
    slam_map = load_map(source)
    points, shades = slam_map.points, slam_map.point_shades
    if shades.ndim != 1 or points.shape != (len(shades), 3):
        raise InputError(f"{source} is damaged: its points and their shades do not match")
    if not len(points):
        raise InputError(
            f"{source}, a map of the {slam_map.mode} mode, has no points; export its grid to a "
            ".yaml file, or map with the atlanta or chessboard mode"
        )
    make_way(target, "--to")
    save_cloud(target, points, shades)
    print(f"Wrote {len(points)} points to {target}")


def _export_grid(source: Path, target: Path) -> None:
    grid = load_map(source).grid
    make_way(target, "--to")
    save_grid(target, grid)
    print(f"Wrote the grid to {target} and {target.with_suffix('.pgm')}")
