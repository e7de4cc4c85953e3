"""SLAM with one camera, wheel odometry and axis-aligned lines, after Lee, Kim and Cho."""

import numpy as np

from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.maps import line_matching
from plumbline_slam.modes.manhattan.loop_closing import LoopClosing
from plumbline_slam.modes.manhattan.mapping import Mapping
from plumbline_slam.modes.manhattan.settings import ManhattanSettings
from plumbline_slam.modes.manhattan.structure import StructureStage
from plumbline_slam.modes.manhattan.tracking import Tracking
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.pipeline.stages import Stages
from plumbline_slam.vision import gist
from plumbline_slam.vision.floor_boundary import floor_boundary


def _stages(settings: ManhattanSettings) -> Stages:
    return Stages(
        StructureStage(settings), Tracking(settings), Mapping(settings), LoopClosing(settings)
    )


def _load_rare_kernels() -> None:
    image = np.zeros((48, 48), np.uint8)
    mounting = se3.from_vector(np.array([0.0, 0.0, 1.0, 0.0, 0.0, 0.0])) @ se3.BODY_FROM_OPTICAL
    se3.to_vector(mounting)
    floor_boundary(image, Camera(48, 48, 40.0, 40.0, 24.0, 24.0), mounting)
    gist.distances(gist.describe(image), gist.describe(image)[None])
    line_matching.place(line_matching.telling(np.zeros(0, line_matching.PAIR)), 1.0)


MODE = Mode(
    "manhattan",
    ManhattanSettings,
    _stages,
    needs_depth=False,
    needs_odometry=True,
    load_rare_kernels=_load_rare_kernels,
)
