"""What is measured in images, before any estimate of the pose."""
