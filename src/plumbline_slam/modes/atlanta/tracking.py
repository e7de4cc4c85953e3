"""How much surface a frame needs for tracking."""

from plumbline_slam.modes.atlanta.keyframes import MIN_KEYFRAME_SHARE, surface_share

__all__ = ["MIN_KEYFRAME_SHARE", "surface_share"]
