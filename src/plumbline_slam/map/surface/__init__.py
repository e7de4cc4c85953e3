"""The point cloud, and its files."""
