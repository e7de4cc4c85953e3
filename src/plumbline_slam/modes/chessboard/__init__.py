"""Metric, semi-dense SLAM with one camera and a printed board, after Li, Wang, Yang and Sun."""

from dataclasses import replace

import numpy as np

from plumbline_slam.frontend.board.pattern import BoardSettings, dark_squares
from plumbline_slam.frontend.board.search import BoardFinder
from plumbline_slam.frontend.features.matching import match_features
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.modes.chessboard.following import follow_map
from plumbline_slam.modes.chessboard.key_view import QueryImage
from plumbline_slam.modes.chessboard.locator import locate
from plumbline_slam.modes.chessboard.loop_closing import LoopClosing
from plumbline_slam.modes.chessboard.mapping import Mapping
from plumbline_slam.modes.chessboard.settings import ChessboardSettings
from plumbline_slam.modes.chessboard.snapshot import thin
from plumbline_slam.modes.chessboard.structure import RectifyingStage, StructureStage
from plumbline_slam.modes.chessboard.tracking import Tracking
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.pipeline.offline import OfflineRunner
from plumbline_slam.pipeline.warm_up import made_up_frame
from plumbline_slam.place.word_index import WordIndex

PAN_FRAMES = 24
SQUARE_PIXELS = 12
"""Number of synthetic frames that load the kernels, and the side of their board's squares."""


def _load_rare_kernels() -> None:
    """The synthetic frame shows no board, so initialise from its depth and pan across it."""
    frame, runner = made_up_frame(), OfflineRunner(MODE.build(ChessboardSettings(start="depth")))
    for index in range(PAN_FRAMES):
        runner.feed(replace(frame, stamp=index, image=np.roll(frame.image, 2 * index, axis=1)))
    runner.finish()
    runner.stages.mapping.snapshot()
    _load_board_kernels(frame.camera)
    features = QueryImage(frame.image, frame.camera).features
    WordIndex().compare(lambda: features, np.zeros(0, int))
    match_features(features, features)


def _load_board_kernels(camera: Camera) -> None:
    board = BoardSettings()
    squares = ~dark_squares(board) * 255
    image = np.kron(np.pad(squares, 2, constant_values=255), np.ones((SQUARE_PIXELS,) * 2))
    BoardFinder(board).find(image.astype(np.uint8), camera)


MODE = Mode(
    "chessboard",
    ChessboardSettings,
    structure=StructureStage,
    tracking=Tracking,
    mapping=Mapping,
    loop_closing=lambda settings: LoopClosing(settings.loops),
    needs_depth=False,
    load_rare_kernels=_load_rare_kernels,
    thin=thin,
    locate=locate,
    localising_structure=RectifyingStage,
    follow_map=follow_map,
)
