"""The ROS 2 nodes. The names in `__all__` are public; docs/reference/ros.md describes them."""

from typing import TYPE_CHECKING

from plumbline_slam.core.lazy import lazy_names

if TYPE_CHECKING:
    from plumbline_slam.ros.nodes import (
        LoopClosingNode,
        MappingNode,
        SlamNode,
        StructureNode,
        TrackingNode,
    )
    from plumbline_slam.ros.pilot import PilotNode

__all__ = [
    "LoopClosingNode",
    "MappingNode",
    "PilotNode",
    "SlamNode",
    "StructureNode",
    "TrackingNode",
]

# Imported on first use, so that `main` can prepare the process before NumPy and DDS load.
__getattr__ = lazy_names(
    __name__, {"nodes": [name for name in __all__ if name != "PilotNode"], "pilot": ["PilotNode"]}
)
