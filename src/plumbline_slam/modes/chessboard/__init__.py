"""Metric, semi-dense SLAM with one camera and a printed board, after Li, Wang, Yang and Sun."""

from plumbline_slam.modes.chessboard.loop_closing import LoopClosing
from plumbline_slam.modes.chessboard.mapping import Mapping
from plumbline_slam.modes.chessboard.settings import ChessboardSettings
from plumbline_slam.modes.chessboard.structure import StructureStage
from plumbline_slam.modes.chessboard.tracking import Tracking
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.pipeline.stages import Stages


def _stages(settings: ChessboardSettings) -> Stages:
    return Stages(
        StructureStage(settings), Tracking(settings), Mapping(settings), LoopClosing(settings.loops)
    )


MODE = Mode("chessboard", ChessboardSettings, _stages, needs_depth=False)
