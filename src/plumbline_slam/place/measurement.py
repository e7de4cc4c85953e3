"""A camera pose in a map, with its covariance."""

from dataclasses import dataclass

from plumbline_slam.core.arrays import Array


@dataclass(frozen=True)
class PoseMeasurement:
    """A measured or hypothesised camera pose in the stored map."""

    map_from_camera: Array
    covariance: Array
    """6x6, of position and then rotation, about the map's axes."""
