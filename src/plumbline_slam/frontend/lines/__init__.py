"""Line segments: detection, description and tracking."""
