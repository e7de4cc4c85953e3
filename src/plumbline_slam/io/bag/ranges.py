"""A bag's range readings and laser scans, as rays in the base's frame."""

from typing import Any

import numpy as np

from plumbline_slam.core.arrays import joined
from plumbline_slam.io.bag.spool import Spool
from plumbline_slam.io.bag.transforms import RecordedTransforms
from plumbline_slam.io.ros_messages.ranges import Readings, placed_rays, readings_of
from plumbline_slam.io.source import RangesBetween, Span
from plumbline_slam.io.stamps import header_stamp
from plumbline_slam.io.tf.tree import frame_name
from plumbline_slam.sensors.frame import Ranges

_SERIES = 0
_HEAD = 5
"""Values before a record's readings: the sensor's index and the four scalars of `Readings`."""


class RecordedRanges:
    """Range and LaserScan messages, spooled to disk as float32."""

    def __init__(self) -> None:
        self._spool = Spool()
        self._sensors: dict[str, int] = {}
        self.span: Span | None = None

    def add(self, message: Any) -> None:
        sensor = self._sensors.setdefault(frame_name(message.header.frame_id), len(self._sensors))
        readings = readings_of(message)
        record = np.concatenate([[sensor, *readings[:-1]], readings.values], dtype=np.float32)
        self._spool.add(_SERIES, stamp := header_stamp(message), record.tobytes())
        first, last = self.span or (stamp, stamp)
        self.span = min(first, stamp), max(last, stamp)

    def on(
        self, base: str, transforms: RecordedTransforms, notes: list[str]
    ) -> RangesBetween | None:
        """A look-up of the readings of those sensors that are mounted on `base`."""
        frames = list(map(transforms.outline.resolved, self._sensors))
        loose = {frame for frame in frames if not transforms.joins(base, frame)}
        notes.extend(
            f"a range sensor is left unused: no transform leads from '{base}' to its frame "
            f"'{frame}'; record /tf_static"
            for frame in sorted(loose)
        )

        def between(after: int, until: int) -> Ranges | None:
            rays = []
            for _, stamp, data in self._spool.between(_SERIES, after, until):
                record = np.frombuffer(data, np.float32).astype(float)
                sensor, first_angle, spread, nearest, farthest = record[:_HEAD].tolist()
                mounting = transforms.mounting(base, frames[int(sensor)], stamp)
                if mounting is not None:
                    readings = Readings(first_angle, spread, nearest, farthest, record[_HEAD:])
                    rays.append(placed_rays(readings, stamp, mounting))
            return joined(*rays) if rays else None

        return between if len(loose) < len(frames) else None
