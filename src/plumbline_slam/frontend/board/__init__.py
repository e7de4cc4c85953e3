"""Finding a printed board, and the pose and calibration that it gives."""
