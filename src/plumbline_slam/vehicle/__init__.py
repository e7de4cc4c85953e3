"""What the modes with one camera and odometry share."""
