"""Planes, lines and corners, and their data association."""
