"""Runs with known content, for the report to show."""

from dataclasses import replace

import numpy as np

from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import Trajectory, TrajectoryError
from plumbline_slam.map.slam_map import FREE, OCCUPIED, UNKNOWN, Map, MapPlanes, OccupancyGrid
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.report.packing import photo_uri
from plumbline_slam.report.page import RunRecord, Sample

FIRST_STAMP = 1_700_000_000_123_456_789
FRAME_NS = 100_000_000
SUMMARY = {
    "mode": "atlanta",
    "frames": 1234,
    "tracked": 1201,
    "loops": 3,
    "landmarks": 17,
    "keyframes": 42,
    "ms_per_frame": 12.34,
    "cpu_ms_per_frame": 19.87,
    "peak_rss_mb": 321.4,
    "stage_ms_per_frame": {"structure": 5.0, "tracking": 3.0, "mapping": 1.5, "loop_closing": 0.5},
}


def trajectory_through(positions):
    positions = np.array(positions, dtype=float).reshape(-1, 3)
    rotations = np.tile(np.eye(3), (len(positions), 1, 1))
    stamps = FIRST_STAMP + FRAME_NS * np.arange(len(positions), dtype=np.int64)
    return Trajectory(stamps, se3.compose(rotations, positions))


def wall(start, end, height=2.6):
    """Corners of a wall that is seen from the left of the way from start to end."""
    return [[*start, 0], [*end, 0], [*end, height], [*start, height]]


def floor(z, width=6, depth=4):
    return [[0, 0, z], [width, 0, z], [width, depth, z], [0, depth, z]]


def ceiling(z, width=6, depth=4):
    return floor(z, width, depth)[::-1]


def planes_of(*rectangles):
    corners = np.array(rectangles, dtype=float).reshape(-1, 4, 3)
    normals = se3.unit(np.cross(corners[:, 1] - corners[:, 0], corners[:, 3] - corners[:, 0]))
    normals[:, :2] *= -1
    return MapPlanes(normals, (normals * corners[:, 0]).sum(axis=1), corners)


def map_with(points=(), **changes):
    points = np.array(points, dtype=np.float32).reshape(-1, 3)
    empty = Map(
        mode="atlanta",
        is_level=True,
        floor_height=np.nan,
        keyframes=trajectory_through([]),
        loops=np.zeros((0, 2), dtype=int),
        wall_angles=np.zeros(0),
        planes=planes_of(),
        points=points,
        point_shades=np.full(len(points), 255, dtype=np.uint8),
        grid=OccupancyGrid(np.zeros((0, 0), dtype=np.int8), 0.05, np.zeros(2)),
        mode_arrays={},
    )
    return replace(empty, **changes)


def run_through(positions, **changes):
    trajectory = trajectory_through(positions)
    bare = RunRecord(
        name="room",
        summary=SUMMARY,
        trajectory=trajectory,
        states=np.zeros(len(trajectory), dtype=np.uint8),
        position_sigmas=np.full(len(trajectory), 0.002),
        map=map_with(),
        error=None,
        samples=[],
        notes=[],
        settings={},
    )
    return replace(bare, **changes)


def room_map():
    """6 x 4 x 2.6 m, with a block at (5, 1) and one mapped wall, from (0, 4) to (4, 4)."""
    rng = np.random.default_rng(1)
    size = np.array([6, 4, 2.6])
    points = rng.random((30_000, 3)) * size
    axes = rng.integers(3, size=len(points))
    points[np.arange(len(points)), axes] = size[axes] * rng.integers(2, size=len(points))
    cells = np.full((70, 80), UNKNOWN, dtype=np.int8)
    cells[20:60, 10:70] = FREE
    cells[28:32, 58:62] = OCCUPIED
    return map_with(
        points,
        point_shades=(80 + 150 * (np.floor(points + 0.5).sum(axis=1) % 2)).astype(np.uint8),
        floor_height=0.0,
        keyframes=trajectory_through([[2, 1, 1], [3, 1, 1], [4, 2, 1]]),
        loops=np.array([[0, 2]]),
        planes=planes_of(wall((4, 4), (0, 4)), floor(0), ceiling(2.6)),
        grid=OccupancyGrid(cells, 0.1, np.array([-1.0, -2.0])),
    )


def room_run():
    """10 s from (1, 1) along x to (4, 1), then left to (4, 3): weak at (2.65, 1), and so on."""
    travelled = np.linspace(0, 5, 101)
    x, y = 1 + np.minimum(travelled, 3), 1 + np.maximum(travelled - 3, 0)
    positions = np.column_stack([x, y, np.ones(101)])
    states = np.zeros(101, dtype=np.uint8)
    states[31:37], states[91:] = TrackingState.WEAK, TrackingState.COASTING
    sigmas = np.full(101, 0.002)
    sigmas[33], sigmas[95] = 0.04, 1.5
    position_error, rotation_error = np.full(101, 0.003), np.full(101, np.radians(0.2))
    position_error[25], rotation_error[75] = 0.04, np.radians(1.21)
    truth = trajectory_through(positions + np.array([-0.2, 0.2, 0]))
    red = np.full((480, 640, 3), (0, 0, 255), dtype=np.uint8)
    return run_through(
        positions,
        states=states,
        position_sigmas=sigmas,
        map=room_map(),
        error=TrajectoryError(truth, position_error, rotation_error),
        samples=[Sample(FIRST_STAMP + 25 * FRAME_NS, photo_uri(red))],
        notes=["Chose atlanta, because the recording has depth."],
        settings={"structure.world": "atlanta", "loops.enabled": True, "depth.max_range": 4.5},
    )


def long_run(poses=100_000):
    """Laps of a circle, with tracking that flickers all the way and a cloud above the cap."""
    rng = np.random.default_rng(2)
    angles = np.linspace(0, 20 * np.pi, poses)
    positions = np.column_stack([20 * np.cos(angles), 20 * np.sin(angles), np.ones(poses)])
    errors = rng.random(poses) * 0.01
    return run_through(
        positions,
        states=rng.choice(3, poses, p=[0.9, 0.09, 0.01]),
        position_sigmas=errors + 0.001,
        error=TrajectoryError(trajectory_through(positions), errors, errors),
        map=map_with(rng.random((200_000, 3)) * [50, 50, 1] - [25, 25, 0]),
    )
