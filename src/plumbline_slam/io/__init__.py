"""Recordings, calibrations and trajectories on disk."""
