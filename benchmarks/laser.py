"""The grid of the atlanta mode in simulated buildings, with and without range sensors."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from plumbline_slam import System
from plumbline_slam.geometry import se2, se3
from plumbline_slam.map.grid.cells import centres_of
from plumbline_slam.map.slam_map import FREE, OCCUPIED
from plumbline_slam.sim.simulation import SimSettings, Simulation
from running import new_parser
from tables import Table

FIRST_SEED = 2101
ROBOT = {"depth": True, "ranges": "laser", "mount_height": 0.4, "mount_tilt": 0.0, "rate": 8.0}
CASES = {
    "standing in `flat`": ("flat", {"duration": 5.0}),
    "round `ring`": ("ring", {"width": 320, "height": 240, "odometry": True, "speed": 1.5}),
    "in `flat`, among people": ("flat", {"duration": 45.0, "speed": 2.0, "variant": "people"}),
}
SENSORS = ("depth", "depth, sonar", "depth, laser", "the same, no wheels")
NEAR = 0.1  # metres within which a cell stands for a surface
BAND = 0.02, 1.7  # heights of all that may count as an obstacle
TABLE = Table(
    [
        *("robot", "sensors", "outline found, %", "occupied cells", "false cells", "free, m²"),
        "ms a snapshot",
    ]
)


def surfaces(scene):
    """Points (Nx2) at most 3 cm apart on every face that is in the way."""
    points = []
    for face in scene.faces:
        low, high = face[2, 2] + np.abs(face[2, :2]).sum() * np.array([-1, 1])
        if high > BAND[0] and low < BAND[1]:
            counts = (np.linalg.norm(face[:2, :2], axis=0) / 0.015).astype(int) + 2
            u, v = np.meshgrid(*(np.linspace(-1, 1, count) for count in counts))
            points.append(np.column_stack([u.ravel(), v.ravel(), np.ones(u.size)]) @ face[:2].T)
    return np.vstack(points)


def one_run(seed, case):
    """For each set of sensors: the figures, and the free and the occupied cells in the world."""
    world, settings = CASES[case]
    simulation = Simulation(world, seed, SimSettings(**ROBOT, **settings))
    with_sonar = Simulation(world, seed, SimSettings(**ROBOT | {"ranges": "sonar"}, **settings))
    systems, echoes = {name: System() for name in SENSORS}, []
    for index in range(len(simulation)):
        at = 0 if case.startswith("standing") else index
        base, pose = simulation.world_from_base[at], simulation.ground_truth.poses[at]
        frame = replace(
            simulation.render(pose, index),
            odom_from_base=simulation.odom_from_base[at],
            base_from_camera=simulation.base_from_camera,
            ranges=(rays := simulation.ranges(index, base)),
        )
        ends = rays.origins + rays.distances[:, None] * rays.directions
        echoes.append(se3.apply(base, ends[rays.has_echo])[:, :2])
        sonar = with_sonar.ranges(index, base)
        changes = {"ranges": None}, {"ranges": sonar}, {}, {"odom_from_base": None}
        for system, change in zip(systems.values(), changes, strict=True):
            system.feed(replace(frame, **change))
    truth = KDTree(surfaces(simulation.world.scene))
    outline = np.unique(np.vstack(echoes) // 0.05, axis=0) * 0.05 + 0.025
    outline = outline[truth.query(outline)[0] < NEAR / 2]
    for name, system in systems.items():
        result, start = system.finish(), time.process_time()
        system.map()
        milliseconds, grid = 1e3 * (time.process_time() - start), result.map.grid
        keyframes, is_standing = result.map.keyframes, case.startswith("standing")
        middle = 0 if is_standing else len(keyframes) // 2
        true = simulation.ground_truth.at(keyframes.stamps[middle], 0)
        fitted = true @ se3.invert(keyframes.poses[middle])
        world_from_map = se2.on_floor(fitted)[:2]
        free, occupied = (
            centres_of(grid.cells == kind, grid) @ world_from_map[:, :2].T + world_from_map[:, 3]
            for kind in (FREE, OCCUPIED)
        )
        is_false = truth.query(occupied)[0] > NEAR
        found = 100 * np.mean(KDTree(occupied).query(outline)[0] < NEAR)
        figures = found, len(occupied), is_false.sum(), len(free) * grid.resolution**2, milliseconds
        yield name, figures, (free, occupied, occupied[is_false])


def parser():
    flags = new_parser(__doc__, first_seed=FIRST_SEED)
    flags.add_argument("--plot", type=Path, default=Path("out/laser.png"))
    return flags


def main():
    options, rows = parser().parse_args(), []
    figure = Figure(figsize=(20, 14), layout="tight")
    panels = figure.subplots(len(CASES), len(SENSORS), sharex="row", sharey="row")
    for seed, (case, row) in enumerate(zip(CASES, panels, strict=True), options.first_seed):
        for axes, (name, figures, cells) in zip(row, one_run(seed, case), strict=True):
            rows.append([case, name, *(f"{each:.0f}" for each in figures)])
            for points, colour in zip(cells, ("0.85", "black", "red"), strict=True):
                axes.plot(*points.T, "s", color=colour, markersize=1.5)
            axes.set(title=f"{case}: {name}", aspect="equal")
    options.plot.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.plot, dpi=90)
    TABLE.print(rows)


if __name__ == "__main__":
    main()
