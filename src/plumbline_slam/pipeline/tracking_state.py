"""How far a frame's pose can be trusted."""

from enum import IntEnum


class TrackingState(IntEnum):
    GOOD = 0
    """The images determined the whole pose."""
    WEAK = 1
    """The images left part of the pose to odometry or the motion model."""
    COASTING = 2
    """The images gave nothing: the pose is a prediction."""
