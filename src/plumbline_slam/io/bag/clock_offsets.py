"""Clock offsets between the images and other streams, estimated from receive times."""

from collections import defaultdict
from collections.abc import Iterator
from statistics import median_low
from typing import Any

import numpy as np

from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.io.stamps import header_stamp

MAX_LATENCY = 5 * NS_PER_SECOND
"""Nanoseconds. A larger steady offset is a clock offset, not transport latency."""
MAX_JITTER = NS_PER_SECOND // 4
"""Maximum interquartile range of an offset that counts as steady, in nanoseconds."""
MIN_SAMPLES, MAX_SAMPLES = 5, 1000


class ClockOffsets:
    """Compares each stream's latency, from its stamps to the recorder, with the images'."""

    def __init__(self, image_topic: str) -> None:
        self._image_topic = image_topic
        self._image_latency: int | None = None
        self._sampled: set[str] = set()
        """Streams sampled since the last image. One not recorded between images gets no offset."""
        self._samples: dict[str, list[int]] = defaultdict(list)

    def add(self, topic: str, arrival: int, message: Any) -> None:
        """Add a stamped or TF message. Call in recorded order."""
        for stream, stamped in _stamped_parts(topic, message):
            latency = arrival - header_stamp(stamped)
            if topic == self._image_topic:
                self._image_latency, self._sampled = latency, set()
            elif self._image_latency is not None and stream not in self._sampled:
                self._sampled.add(stream)
                if len(self._samples[stream]) < MAX_SAMPLES:
                    self._samples[stream].append(self._image_latency - latency)

    def steady(self) -> dict[str, int]:
        """Nanoseconds by which each stream's stamps are ahead of the images', where that holds."""
        return {
            stream: median_low(samples)
            for stream, samples in self._samples.items()
            if len(samples) >= MIN_SAMPLES
            and np.ptp(np.percentile(np.array(samples, float), [25, 75])) < MAX_JITTER
        }


def remove_offsets(topic: str, message: Any, offsets: dict[str, int]) -> None:
    """Put a message on the images' clock, in place."""
    for stream, stamped in _stamped_parts(topic, message):
        own = stamped.header.stamp
        own.sec, own.nanosec = divmod(header_stamp(stamped) - offsets.get(stream, 0), NS_PER_SECOND)


def _stamped_parts(topic: str, message: Any) -> Iterator[tuple[str, Any]]:
    """(stream name, stamped part) pairs. Each link of /tf may come from another computer."""
    for part in getattr(message, "transforms", [message]):
        if header_stamp(part):
            yield (topic if part is message else f"{topic} ({part.child_frame_id})"), part
