"""Reading text as any editor saves it, within limits, and writing files whole or not at all."""

from plumbline_slam.core.files.documents import read_yaml
from plumbline_slam.core.files.reading import read_bytes, read_text
from plumbline_slam.core.files.results import Keep, ResultSet, result_set
from plumbline_slam.core.files.writing import replacing

__all__ = ["Keep", "ResultSet", "read_bytes", "read_text", "read_yaml", "replacing", "result_set"]
