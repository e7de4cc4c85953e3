"""Running the nodes for real, for the ROS tests and the live benchmark."""
