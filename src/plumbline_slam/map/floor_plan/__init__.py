"""Walls, doors and rooms, from the grid and the landmarks."""
