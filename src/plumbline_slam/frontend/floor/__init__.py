"""Where the floor ends in an image."""
