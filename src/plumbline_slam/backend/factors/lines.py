"""The width of the line factors' robust kernel."""

from plumbline_slam.backend.line_tables import ROBUST_WIDTH

__all__ = ["ROBUST_WIDTH"]
