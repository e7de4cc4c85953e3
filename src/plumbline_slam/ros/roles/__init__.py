"""Each stage's ROS inputs and outputs, besides the packets between stages."""
