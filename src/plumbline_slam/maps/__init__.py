"""The map, its file and the occupancy grid."""
