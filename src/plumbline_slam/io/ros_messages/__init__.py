"""Sensor messages to arrays and back, with no ROS import."""
