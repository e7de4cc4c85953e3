"""Indoor visual SLAM that uses the building's own structure."""
