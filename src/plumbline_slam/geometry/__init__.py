"""Rigid transforms, the camera model and trajectories."""
