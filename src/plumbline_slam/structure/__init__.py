"""The building's structure: dominant directions, Atlanta frames and planes."""
