"""Whole images: what changes between two of them, and what is fixed to the camera."""
