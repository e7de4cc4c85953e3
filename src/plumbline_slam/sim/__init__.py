"""A seeded simulator of indoor worlds and their sensors."""
