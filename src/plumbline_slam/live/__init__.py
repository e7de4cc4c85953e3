"""Running the stages in real time, in one process or several. Nothing here needs ROS."""
