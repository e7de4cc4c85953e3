"""Messages between the stages for one camera on a wheeled robot.

The ground frame lies on the floor under the camera, with z up and the robot's heading. The level
frame is the same, moved up to the camera, but only as level as odometry and the mounting say.
"""

from dataclasses import dataclass

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.map.grid.ray_grid import Rays
from plumbline_slam.pipeline.messages import VehicleStructure
from plumbline_slam.structure.findings import Findings
from plumbline_slam.structure.level_frames import SeenFrames
from plumbline_slam.structure.level_lines import LevelLines
from plumbline_slam.structure.local_frame import Directions


@dataclass(frozen=True)
class ImageLines:
    """The segments and vanishing points of one image."""

    camera: Camera
    image: Array
    """Grey, undistorted and perhaps reduced; `camera` is its own."""
    segments: Array
    """Nx2x2 end points, in its pixels."""
    lines: LevelLines
    frames: SeenFrames
    directions: Directions


@dataclass(frozen=True)
class LineFeatures(ImageLines):
    """The features extracted from one image."""

    patches: Array
    descriptor: Array
    rays: Rays
    """Rays since the last analysed image: from range sensors, or else the floor boundary."""


@dataclass(frozen=True)
class LineStructure(VehicleStructure):
    """One frame. `features` is set only if the robot has moved enough for it to be analysed."""

    features: LineFeatures | None

    def findings(self) -> Findings | None:
        if (features := self.features) is None:
            return None
        return Findings(features.camera, features.image, features.segments, features.directions)
