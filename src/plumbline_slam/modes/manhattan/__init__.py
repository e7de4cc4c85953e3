"""SLAM with one camera, wheel odometry and axis-aligned lines, after Lee, Kim and Cho."""

from plumbline_slam.modes.manhattan.loop_closing import LoopClosing
from plumbline_slam.modes.manhattan.mapping import Mapping
from plumbline_slam.modes.manhattan.settings import ManhattanSettings
from plumbline_slam.modes.manhattan.structure import StructureStage
from plumbline_slam.modes.manhattan.tracking import Tracking
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.pipeline.stages import Stages


def _stages(settings: ManhattanSettings) -> Stages:
    return Stages(
        StructureStage(settings), Tracking(settings), Mapping(settings), LoopClosing(settings)
    )


MODE = Mode("manhattan", ManhattanSettings, _stages, needs_depth=False, needs_odometry=True)
