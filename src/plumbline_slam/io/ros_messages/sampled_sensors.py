"""The sensors that report between images. The bag reader and the nodes read them by this table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from plumbline_slam.core.arrays import Array
from plumbline_slam.io.ros_messages import ranges
from plumbline_slam.io.settings import InputSettings


@dataclass(frozen=True)
class SampledSensor:
    name: str
    """For people to read."""
    inputs: Mapping[str, str]
    """The message type of each of the nodes' topics. A bag's topics are found by these types."""
    numbers: Callable[[Any], Array]
    """A message's content as one row, which a bag's reader keeps on disk as float32."""
    samples: Callable[[Array, int, Array], Any]
    """From such a row, its stamp and `base_from_sensor`: a dataclass of columns, with `stamps`."""
    is_used: Callable[[InputSettings], bool] = lambda _: True


SAMPLED_SENSORS = {
    "ranges": SampledSensor(
        "range sensor",
        {"range": "sensor_msgs/msg/Range", "scan": "sensor_msgs/msg/LaserScan"},
        ranges.readings_of,
        ranges.placed_rays,
        lambda settings: settings.use_ranges,
    ),
}
"""By the field of `Frame` that takes their samples."""
SAMPLED_INPUTS = {name: field for field, each in SAMPLED_SENSORS.items() for name in each.inputs}
"""That field, by the name of each of the nodes' topics."""
