"""SLAM for a small drone, on the corners where walls meet the floor, after Ta, Ok and Dellaert."""

import numpy as np

from plumbline_slam.modes.wall_floor.loop_closing import LoopClosing
from plumbline_slam.modes.wall_floor.mapping import Mapping
from plumbline_slam.modes.wall_floor.settings import WallFloorSettings
from plumbline_slam.modes.wall_floor.structure import StructureStage
from plumbline_slam.modes.wall_floor.tracking import Tracking
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.pipeline.stages import Stages
from plumbline_slam.vision import thumbnail


def _stages(settings: WallFloorSettings) -> Stages:
    return Stages(
        StructureStage(settings), Tracking(settings), Mapping(settings), LoopClosing(settings)
    )


def _load_rare_kernels() -> None:
    blank = np.zeros((thumbnail.ROWS, thumbnail.COLUMNS), np.uint8)
    thumbnail.aligned(blank, blank, 0.0, 0.0)


MODE = Mode(
    "wall_floor",
    WallFloorSettings,
    _stages,
    needs_depth=False,
    needs_odometry=True,
    load_rare_kernels=_load_rare_kernels,
)
