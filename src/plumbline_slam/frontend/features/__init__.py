"""Sparse point features: detection and matching."""
