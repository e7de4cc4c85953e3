"""Flying the pilot in closed loop, and measures of a drone's map."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from plumbline_slam import System
from plumbline_slam.frontend.rgbd.depth_bias import without_depth_bias
from plumbline_slam.geometry import se3
from plumbline_slam.map.landmarks.floor_corners import on_floor
from plumbline_slam.map.slam_map import OCCUPIED
from plumbline_slam.modes.wall_floor.messages import Surroundings
from plumbline_slam.modes.wall_floor.pilot import Command, Phase, Pilot
from plumbline_slam.modes.wall_floor.settings import PilotSettings, WallFloorSettings
from plumbline_slam.modes.wall_floor.structure import StructureStage

TIME_LIMIT = 200.0  # seconds of a flight
NEAR = 5.0  # metres
FOOT_BAND = (0.2, 0.5)  # metres above the floor
ACROSS = np.arange(0.0, 3.0, 0.01)  # metres to each side at which a wall is sought


def piloted(flight, seconds=TIME_LIMIT, **settings):
    """Each frame's true state and surroundings, until the pilot stops or a wall is touched.

    A command takes effect a frame late, as it would over a link.
    """
    heard, log = [], []
    system = System("wall_floor", _listener=heard.append)
    pilot, command = Pilot(PilotSettings(**settings)), Command()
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
    grid, keyframes, truth = slam_map.grid, slam_map.keyframes, simulation.ground_truth
    true_poses = truth.poses[np.searchsorted(truth.stamps, keyframes.stamps)]
    walls = np.array([[wall.start, wall.end] for wall in simulation.world.walls])
    runs = walls[:, 1] - walls[:, 0]
    lengths = np.linalg.norm(runs, axis=1)
    normals, widths = runs[:, ::-1] * (-1, 1) / lengths[:, None], []
    for pose, true_pose in zip(keyframes.poses, true_poses, strict=True):
        own, true, turn = pose[:2, 3], true_pose[:2, 3], pose[:2, :3] @ true_pose[:2, :3].T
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


def with_attitude_and_height(frames, reference):
    """The frames without depth, on a drone whose odometry is that trajectory, a fifth short."""
    body = se3.invert(se3.BODY_FROM_OPTICAL)
    poses = reference.poses @ body
    poses[:, :2, 3] *= 0.8
    return [
        replace(frame, depth=None, odom_from_base=pose, base_from_camera=se3.BODY_FROM_OPTICAL)
        for frame, pose in zip(frames, poses, strict=True)
    ]


def feature_misses(frames, reference, warp):
    """For each feature within 5 m: metres to a wall's foot, as that frame's depth shows it.

    A foot is under whatever the depth shows between 0.2 and 0.5 m above the floor, once `warp` is
    taken out of it.
    """
    stage, misses = StructureStage(WallFloorSettings()), []
    for frame, flown in zip(frames, with_attitude_and_height(frames, reference), strict=True):
        (seen,) = stage.handle(flown)
        mounting = seen.ground_from_camera
        corners = on_floor(seen.features.corners, np.eye(3), mounting[2, 3], (0.0, 0.0, 0.0))
        points = corners.poses[np.hypot(*corners.poses[:, :2].T) < NEAR, :2]
        rows, columns = np.nonzero(frame.depth > 0)
        rays = frame.camera.rays(np.column_stack([columns, rows]))
        cloud = se3.apply(
            mounting,
            without_depth_bias(rays * frame.depth[rows, columns, None], frame.camera, warp),
        )
        upright = cloud[(cloud[:, 2] > FOOT_BAND[0]) & (cloud[:, 2] < FOOT_BAND[1]), :2]
        misses.extend(KDTree(upright).query(points)[0])
    return np.array(misses)
