"""A frame of sensor data, its checks, and the motion and height that follow from it."""
