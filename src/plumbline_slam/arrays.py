"""The array type used in annotations. Shapes and units stand in docstrings."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
