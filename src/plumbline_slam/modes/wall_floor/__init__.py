"""SLAM for a small drone, on the corners where walls meet the floor, after Ta, Ok and Dellaert."""

import cmath
from dataclasses import replace

import numpy as np

from plumbline_slam.backend.corner_graph import CornerGraph
from plumbline_slam.frontend.image import thumbnail
from plumbline_slam.map.sessions import sessions_of
from plumbline_slam.map.slam_map import Map
from plumbline_slam.modes.wall_floor.locator import locate
from plumbline_slam.modes.wall_floor.loop_closing import LoopClosing
from plumbline_slam.modes.wall_floor.mapping import Mapping
from plumbline_slam.modes.wall_floor.settings import WallFloorSettings
from plumbline_slam.modes.wall_floor.snapshot import thin
from plumbline_slam.modes.wall_floor.stored_views import stored_odometry_scale
from plumbline_slam.modes.wall_floor.structure import StructureStage
from plumbline_slam.modes.wall_floor.tracking import Tracking
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.pipeline.stages import Stage


def _localising_tracking(settings: WallFloorSettings, stored: Map) -> Stage:
    scale, yaw_offset = cmath.polar(stored_odometry_scale(sessions_of(stored)[-1]))
    return Tracking(settings, replace(settings.odometry.prior, scale=scale, yaw_offset=yaw_offset))


def _load_rare_kernels() -> None:
    blank = np.zeros((thumbnail.ROWS, thumbnail.COLUMNS), np.uint8)
    thumbnail.aligned(blank, blank, 0.0, 0.0)
    graph, first = CornerGraph(np.zeros((2, 3)), {0}), np.zeros(1, int)
    graph.add_steps(np.ones((1, 2)), np.zeros((1, 3)))
    graph.add_observations(first, first + 1, np.zeros((1, 3)), np.eye(2)[None])
    graph.solved()


MODE = Mode(
    "wall_floor",
    WallFloorSettings,
    structure=StructureStage,
    tracking=Tracking,
    mapping=Mapping,
    loop_closing=LoopClosing,
    needs_depth=False,
    needs_odometry=True,
    load_rare_kernels=_load_rare_kernels,
    thin=thin,
    locate=locate,
    localising_tracking=_localising_tracking,
)
