"""Pose graphs, and the adjustment of poses with landmarks."""
