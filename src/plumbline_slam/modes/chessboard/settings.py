"""The settings of the `chessboard` mode."""

from typing import Literal

from pydantic import Field

from plumbline_slam.core.settings import Settings
from plumbline_slam.frontend.board.pattern import BoardSettings
from plumbline_slam.map.grid.occupancy import GridSettings
from plumbline_slam.sensors.frame_checks import MAX_WORKING_WIDTH
from plumbline_slam.sensors.motion import MotionSettings


class PlacedBoard(BoardSettings):
    placement: Literal["flat", "upright"] = "flat"
    """Whether the board lies or stands, which says where up is. A mounting overrides this."""
    search: Literal["gated", "always"] = "gated"
    """`gated` looks for it only where it is expected, or when tracking is lost."""
    max_distance: float = Field(default=3.0, gt=0.0)
    """It is not expected to be found from farther than this many metres."""
    search_time: float = Field(default=0.0, ge=0.0)
    """It is ignored from this many seconds after its first detection. Zero means never."""


class StructureSettings(Settings):
    max_width: int = Field(default=480, ge=160, le=MAX_WORKING_WIDTH)
    """Images are halved until they are at most this many pixels wide."""
    find_body: bool = True
    """Whether what is fixed to the camera, such as the robot's deck, is found and ignored."""
    directions: bool = True
    """Whether vanishing directions steady the rotation."""


class KeyframeSettings(Settings):
    baseline: float = Field(default=0.08, ge=0.01, le=0.5)
    """A keyframe is made after a move of this share of the scene's depth."""
    view_change: float = Field(default=0.25, ge=0.05, le=0.6)
    """Or when this share of its pixels has left the view, or after part of each."""
    adjust: bool = True
    """Whether the newest keyframes are adjusted together. The paper does not do that."""


class LoopSettings(Settings):
    enabled: bool = True
    """Whether loops are closed away from the board."""
    max_drift: float = Field(default=0.05, gt=0.0, le=0.5)
    """A loop may move the camera by this share of the path round it; a look-alike needs more."""


class CloudSettings(Settings):
    voxel: float = Field(default=0.01, ge=0.001, le=1.0)
    """The cloud keeps one point in each cube of this side, in metres."""
    max_error: float = Field(default=0.02, gt=0.0, le=1.0)
    """It takes the pixels whose depth has a sigma under this share."""


class ChessboardSettings(Settings):
    start: Literal["board", "depth"] = "board"
    """What gives the scale. `depth` uses a recording's first depth image, and no board."""
    board: PlacedBoard = PlacedBoard()
    structure: StructureSettings = StructureSettings()
    motion: MotionSettings = MotionSettings()
    keyframes: KeyframeSettings = KeyframeSettings()
    loops: LoopSettings = LoopSettings()
    cloud: CloudSettings = CloudSettings()
    grid: GridSettings = GridSettings()
