"""Indoor visual SLAM that uses the building's own structure.

The names in `__all__` are the public API; docs/api.md describes them. All else is private.
"""

from typing import TYPE_CHECKING

from plumbline_slam.core.lazy import lazy_names

if TYPE_CHECKING:
    from plumbline_slam.core.errors import InputError
    from plumbline_slam.geometry.camera import Camera
    from plumbline_slam.geometry.trajectory import Trajectory
    from plumbline_slam.io.recording import InputSettings, open_recording
    from plumbline_slam.map.file.format import load_map, save_map
    from plumbline_slam.map.slam_map import Map
    from plumbline_slam.pipeline.messages import Pose
    from plumbline_slam.pipeline.tracking_state import TrackingState
    from plumbline_slam.sensors.frame import Frame, Ranges
    from plumbline_slam.system import Result, System

__all__ = [
    "Camera",
    "Frame",
    "InputError",
    "InputSettings",
    "Map",
    "Pose",
    "Ranges",
    "Result",
    "System",
    "TrackingState",
    "Trajectory",
    "load_map",
    "open_recording",
    "save_map",
]

# Imported on first use, so that `plumbline --help` need not load Numba and OpenCV.
_HOMES = {
    "core.errors": ("InputError",),
    "geometry.camera": ("Camera",),
    "geometry.trajectory": ("Trajectory",),
    "io.recording": ("InputSettings", "open_recording"),
    "map.file.format": ("load_map", "save_map"),
    "map.slam_map": ("Map",),
    "sensors.frame": ("Frame", "Ranges"),
    "pipeline.messages": ("Pose",),
    "pipeline.tracking_state": ("TrackingState",),
    "system": ("Result", "System"),
}
__getattr__ = lazy_names(__name__, _HOMES)
