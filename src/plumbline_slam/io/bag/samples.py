"""A bag's messages of a sensor that reports between images, in the base's frame."""

from typing import Any

import numpy as np

from plumbline_slam.core.arrays import joined
from plumbline_slam.io.bag.spool import Spool
from plumbline_slam.io.bag.transforms import RecordedTransforms
from plumbline_slam.io.ros_messages.sampled_sensors import SampledSensor
from plumbline_slam.io.source import SamplesBetween, Span
from plumbline_slam.io.stamps import header_stamp
from plumbline_slam.io.tf.tree import frame_name

_SERIES = 0


class RecordedSamples:
    """The messages, spooled to disk as float32."""

    def __init__(self, kind: SampledSensor) -> None:
        self.kind, self._spool = kind, Spool()
        self._sensors: dict[str, int] = {}
        self.span: Span | None = None

    def add(self, message: Any) -> None:
        sensor = self._sensors.setdefault(frame_name(message.header.frame_id), len(self._sensors))
        record = np.concatenate([[sensor], self.kind.numbers(message)], dtype=np.float32)
        self._spool.add(_SERIES, stamp := header_stamp(message), record.tobytes())
        first, last = self.span or (stamp, stamp)
        self.span = min(first, stamp), max(last, stamp)

    def on(
        self, base: str, transforms: RecordedTransforms, notes: list[str]
    ) -> SamplesBetween | None:
        """A look-up of the readings of those sensors that are mounted on `base`."""
        frames = list(map(transforms.outline.resolved, self._sensors))
        loose = {frame for frame in frames if not transforms.joins(base, frame)}
        notes.extend(
            f"a {self.kind.name} is left unused: no transform leads from '{base}' to its frame "
            f"'{frame}'; record /tf_static"
            for frame in sorted(loose)
        )

        def between(after: int, until: int) -> Any:
            tables = []
            for _, stamp, data in self._spool.between(_SERIES, after, until):
                record = np.frombuffer(data, np.float32).astype(float)
                mounting = transforms.mounting(base, frames[int(record[0])], stamp)
                if mounting is not None:
                    tables.append(self.kind.samples(record[1:], stamp, mounting))
            return joined(*tables) if tables else None

        return between if len(loose) < len(frames) else None
