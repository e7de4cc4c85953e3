"""Image processing: depth surfaces, line segments, alignment and place recognition."""
