"""Flying the pilot in closed loop, and measures of a drone's map."""

import numpy as np

from plumbline_slam import System
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.maps.slam_map import OCCUPIED
from plumbline_slam.modes.wall_floor.pilot import Command, Phase, Pilot, PilotSettings
from plumbline_slam.pipeline.wall_messages import Surroundings

TIME_LIMIT = 200.0  # seconds of a flight
ACROSS = np.arange(0.0, 3.0, 0.01)  # metres to each side at which a wall is sought


def piloted(flight, settings=PilotSettings(), seconds=TIME_LIMIT):
    """Each frame's true state and surroundings, until the pilot stops or a wall is touched.

    A command takes effect a frame late, as it would over a link.
    """
    heard, log = [], []
    system = System("wall_floor", _listener=heard.append)
    pilot, command = Pilot(settings), Command()
    while pilot.phase is not Phase.STOPPED and flight.clearance > 0 and flight.drone.time < seconds:
        system.feed(flight.frame())
        around = next(message for message in heard if isinstance(message, Surroundings))
        heard.clear()
        log.append((flight.drone.state.copy(), around))
        flight.fly(*command)
        command = pilot.steer(around)
    return log


def corridor_widths(slam_map, simulation):
    """Across each keyframe that has a wall on both sides: in the grid, and in truth."""
    grid, truth = slam_map.grid, compare(slam_map.keyframes, simulation.ground_truth).truth
    turn = se3.fit_rigid(truth.positions, slam_map.keyframes.positions)[:2, :2]
    walls = np.array([[wall.start, wall.end] for wall in simulation.world.walls])
    runs = walls[:, 1] - walls[:, 0]
    lengths = np.linalg.norm(runs, axis=1)
    normals, widths = runs[:, ::-1] * (-1, 1) / lengths[:, None], []
    for own, true in zip(slam_map.keyframes.positions[:, :2], truth.positions[:, :2], strict=True):
        along, out = (((true - walls[:, 0]) * axes).sum(axis=1) for axes in (runs, normals))
        beside = np.flatnonzero((along > 0) & (along < lengths**2) & (out > 0) & (out < ACROSS[-1]))
        if len(beside) != 2 or normals[beside[0]] @ normals[beside[1]] > -0.9:
            continue
        probes = own - ACROSS[:, None, None] * (normals[beside] @ turn.T)
        columns, rows = ((probes - grid.origin) / grid.resolution).astype(int).T
        cells = np.pad(grid.cells, (0, 1))[
            rows.clip(-1, len(grid.cells)), columns.clip(-1, grid.cells.shape[1])
        ]
        hits = cells == OCCUPIED
        # To the middle of the first occupied cell.
        mapped = ACROSS[hits.argmax(axis=1)].sum() + grid.resolution
        widths.append((mapped if hits.any(axis=1).all() else np.nan, out[beside].sum()))
    return np.array(widths).T
