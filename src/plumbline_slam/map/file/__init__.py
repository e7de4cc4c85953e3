"""The stored map's format."""
