"""The map: keyframes, landmarks, grid, floor plan and file."""
