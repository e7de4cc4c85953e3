"""Direct monocular alignment and semi-dense depth."""
