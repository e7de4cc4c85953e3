"""Optimisation over keyframes: pose graphs and landmark adjustment."""
