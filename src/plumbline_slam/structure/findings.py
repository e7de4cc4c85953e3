"""What the structure stage found in one image, in the same form for every mode."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.lines.segments import lsd_segments
from plumbline_slam.frontend.rgbd.surface import Surface
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.structure.evidence import Lines
from plumbline_slam.structure.local_frame import Directions
from plumbline_slam.structure.planes import Planes


@dataclass(frozen=True)
class DepthFindings:
    inverse_depth: Array
    surface: Surface
    planes: Planes


@dataclass(frozen=True)
class Findings:
    camera: Camera
    image: Array
    """Grey, undistorted and perhaps reduced; `camera` is its own."""
    known_segments: Array | None
    """Nx2x2 end points, or None if the stage did not need to detect segments."""
    directions: Directions
    depth: DepthFindings | None = None
    """None in a mode that uses no depth."""
    corners: Array = field(default_factory=lambda: np.empty((0, 2)))
    """The pixels of the wall-floor features."""

    @cached_property
    def segments(self) -> Array:
        """Nx2x2 end points, in the image's pixels."""
        return lsd_segments(self.image) if self.known_segments is None else self.known_segments

    @property
    def lines(self) -> Lines:
        return Lines.from_segments(self.segments, self.camera)

    @property
    def followed(self) -> Array:
        """For each segment, the index of its vanishing direction, or -1."""
        return self.lines.following(self.directions.vectors)
