"""Reading text as any editor saves it, within limits, and writing files whole or not at all."""

from plumbline_slam.files.reading import read_bytes, read_text
from plumbline_slam.files.writing import keeping, replacing, set_aside
from plumbline_slam.files.yaml_text import read_yaml

__all__ = ["keeping", "read_bytes", "read_text", "read_yaml", "replacing", "set_aside"]
