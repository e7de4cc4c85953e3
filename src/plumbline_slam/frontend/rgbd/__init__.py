"""Front end for colour with depth."""
