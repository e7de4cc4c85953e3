"""Warnings about frames that get no pose because they never arrive, or are dropped."""

from collections import deque
from collections.abc import Iterator, Mapping

from plumbline_slam.live.sensor_checks import Problem
from plumbline_slam.live.sensor_synchronizer import SensorSynchronizer

SPAN = 5.0
"""Seconds over which losses are counted."""
MAX_SHARE = 0.03
MIN_LOST = 3
"""Fewer are no sign of a fault: some are always on their way while counts are compared."""


class LossMeter:
    """The recent share of losses, from running totals that are read now and then."""

    def __init__(self) -> None:
        self._readings: deque[tuple[float, int, int]] = deque()

    def share(self, now: float, lost: int, kept: int) -> float:
        """Zero unless it is worth a warning."""
        if self._readings and kept < self._readings[-1][2]:
            self._readings.clear()
        self._readings.append((now, lost, kept))
        while now - self._readings[0][0] > SPAN:
            self._readings.popleft()
        _, lost_before, kept_before = self._readings[0]
        lost, kept = lost - lost_before, kept - kept_before
        return lost / (lost + kept) if lost >= max(MIN_LOST, MAX_SHARE * (lost + kept)) else 0.0


class InputLosses:
    """Images and depth images that are lost before the structure stage."""

    def __init__(self, cure: str) -> None:
        """`cure` is the advice on losses in the middleware."""
        self._cure = cure
        self._meters: dict[tuple[str, str], LossMeter] = {}

    def warnings(
        self,
        synchronizer: SensorSynchronizer,
        topics: Mapping[str, str],
        skipped: Mapping[str, int | None],
        now: float,
    ) -> Iterator[Problem]:
        """`skipped` counts each stream's missing sequence numbers; None if it has no numbers."""
        for name, numbers in skipped.items():
            count, topic = synchronizer.streams[name].count, topics[name]
            refused = synchronizer.gate.dropped[name]
            if share := self._share(name, "stamps", now, refused, count - refused):
                text = "are dropped, since their stamps are zero, repeat or go back"
                yield f"{name} refused", f"{share:.0%} of the messages on {topic} {text}"
            if numbers is not None:
                share, doubt = self._share(name, "numbers", now, numbers, count), ""
            elif name == "image" and name in synchronizer.advertised:
                # Drivers send a CameraInfo with each image, and that is small enough to arrive.
                missing = synchronizer.streams["camera_info"].count - count
                share = self._share(name, "camera_info", now, missing, count)
                doubt = f", if there is one for each on {topics['camera_info']}"
            else:
                continue
            if share:
                text = f"{share:.0%} of the messages on {topic} are lost on the way{doubt}"
                yield f"{name} lost", f"{text}; {self._cure}"

    def _share(self, name: str, evidence: str, now: float, lost: int, kept: int) -> float:
        return self._meters.setdefault((name, evidence), LossMeter()).share(now, lost, kept)
